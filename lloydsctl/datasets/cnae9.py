"""CNAE-9: word counts of 1080 descriptions of Brazilian companies, in nine categories."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lloydsctl.datasets.download import PublicFile, fetch

TABLE = PublicFile(
    name="CNAE-9/CNAE-9.data",
    checksum="sha256:fec557bade36db8d35b29596d73eab7fd88c26f75f0ba07ee69636614c5d6055",
    urls=(
        "https://archive.ics.uci.edu/static/public/233/cnae+9.zip",
        "https://archive.ics.uci.edu/ml/machine-learning-databases/00233/CNAE-9.data",
    ),
)


def load_cnae9(data_dir: Path) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """Word counts (1080, 856) and labels (1080,), from 1 to 9."""
    rows = np.loadtxt(fetch(data_dir, TABLE), dtype=np.uint8, delimiter=",")
    return np.ascontiguousarray(rows[:, 1:]), rows[:, 0].astype(np.int64)
