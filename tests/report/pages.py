"""Made-up tables, and the text of their reports."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd


def shop(each=30):
    """Three groups, one after another. `side` says nothing of them."""
    generator, group = np.random.default_rng(0), np.repeat([0, 1, 2], each)
    return pd.DataFrame(
        {
            "age": np.array([20, 45, 70])[group] + generator.integers(-2, 3, len(group)),
            "spend": [
                f"${each}"
                for each in np.array([900, 100, 110])[group] + generator.integers(0, 30, len(group))
            ],
            "plan": np.array(["gold", "free", "plus"])[group],
            "side": np.resize(["left", "right"], len(group)),
            "label": np.array(["young", "older", "older"])[group],
        }
    )


def report(cli, data, *flags):
    """The text of the page. The clusters are in out.csv."""
    if isinstance(data, pd.DataFrame):
        data.to_csv("data.csv", index=False)
        data = "data.csv"
    elif isinstance(data, np.ndarray):
        np.save("data.npy", data)
        data = "data.npy"
    cli.ok("cluster", data, "--max-k", 5, "--out", "out.csv", "--report", "page.html", *flags)
    assert not re.search(r"\b(nan|inf|None)\b", re.sub(r'"data:[^"]*"', "", source()))
    return " ".join(html.unescape(re.sub(r"<style>.*</style>|<[^>]*>", " ", source(), flags=re.S)).split())


def source():
    return Path("page.html").read_text("utf-8")


def clusters():
    return pd.read_csv("out.csv")["cluster"]


def card(text, row):
    """What the page says of the cluster that holds this row."""
    return re.search(rf"Cluster {clusters()[row]:.0f} (.*?)(Cluster \d|How to read)", text)[1]
