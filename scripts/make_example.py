"""Write data/example: made-up measurements of seeds, in units of very different sizes."""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent.parent / "data" / "example"
COLUMNS = ["length_mm", "width_mm", "roundness", "gloss", "oil_percent", "mass_mg"]
TYPICAL = np.array([9.0, 5.0, 0.6, 0.45, 20.0, 420.0])
SPREAD = np.array([0.4, 0.25, 0.02, 0.025, 1.0, 45.0])
# In units of the spread. Mass has the largest numbers and says the least about the variety.
BETWEEN_VARIETIES = np.array([2.6, 2.6, 2.6, 2.6, 2.6, 0.5])


def harvest(generator: np.random.Generator, varieties: int, each: int) -> pd.DataFrame:
    variety = generator.permutation(np.repeat(np.arange(varieties), each))
    means = BETWEEN_VARIETIES * generator.standard_normal((varieties, len(COLUMNS)))
    values = TYPICAL + SPREAD * (means[variety] + generator.standard_normal((len(variety), len(COLUMNS))))
    return pd.DataFrame(values.round(3), columns=COLUMNS).assign(variety=[chr(65 + v) for v in variety])


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    harvest(generator, 12, 50).to_csv(FOLDER / "labelled.csv", index=False)
    new = harvest(generator, 5, 30).drop(columns="variety")
    new.insert(0, "id", [f"S{row:03}" for row in range(len(new))])
    new.to_csv(FOLDER / "new.csv", index=False)
