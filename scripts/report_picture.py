"""Write docs/images/report.png from the report that `make demo` leaves. It needs chromium on PATH."""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).resolve().parent.parent

if __name__ == "__main__":
    report = Path(sys.argv[1]) if sys.argv[1:] else ROOT / "results/demo/customers.html"
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_viewport_size({"width": 1000, "height": 2000})
        page.goto(report.resolve().as_uri())
        end = page.get_by_role("heading", name="Other ways to cluster it").bounding_box()
        picture = page.screenshot(clip={"x": 0, "y": 0, "width": 1000, "height": end["y"] - 12})
    Image.open(io.BytesIO(picture)).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
        ROOT / "docs/images/report.png", optimize=True
    )
