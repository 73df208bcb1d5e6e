import hashlib
import io
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from lloydsctl.datasets import published

ROWS = b"1,0,2,0\n9,1,0,0\n"


@pytest.mark.parametrize(("archive_mirror", "requests"), [("good", 1), ("half", 2)])
def test_the_table_comes_from_the_archive_or_plain(tmp_path, server, monkeypatch, archive_mirror, requests):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        zipped.writestr("CNAE-9.data", ROWS)
    server.files = {"cnae+9.zip": archive.getvalue(), "CNAE-9.data": ROWS}
    urls = (f"{server.url}/{archive_mirror}/cnae+9.zip", f"{server.url}/good/CNAE-9.data")
    checksum = f"sha256:{hashlib.sha256(ROWS).hexdigest()}"
    monkeypatch.setattr(published, "CNAE9_FILE", replace(published.CNAE9_FILE, urls=urls, checksum=checksum))

    points, labels = published.load_cnae9(tmp_path)
    assert points.tolist() == [[0, 2, 0], [1, 0, 0]]
    assert labels.tolist() == [1, 9]
    assert len(server.requests) == requests


def test_the_real_table(real_data):
    if not (real_data / published.CNAE9_FILE.name).is_file():
        pytest.skip("needs CNAE-9")
    points, labels = published.load_cnae9(real_data)
    assert (points.shape, points.dtype) == ((1080, 856), np.uint8)
    assert np.bincount(labels).tolist() == [0] + [120] * 9
