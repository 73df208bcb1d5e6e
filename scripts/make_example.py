"""Write data/example: made-up measurements of seeds, and a made-up shop's untidy list of customers."""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent.parent / "data" / "example"
COLUMNS = ["length_mm", "width_mm", "roundness", "gloss", "oil_percent", "mass_mg"]
TYPICAL = np.array([9.0, 5.0, 0.6, 0.45, 20.0, 420.0])
SPREAD = np.array([0.4, 0.25, 0.02, 0.025, 1.0, 45.0])
# In units of the spread. Mass has the largest numbers and says the least about the variety.
BETWEEN_VARIETIES = np.array([2.6, 2.6, 2.6, 2.6, 2.6, 0.5])

PLANS, CHANNELS = ["free", "plus", "business"], ["app", "web", "store"]
# Each kind of customer: its share; typical age, orders, basket and returns; odds of each plan and channel.
CUSTOMERS = [
    (0.36, (26, 24, 22, 6), (0.8, 0.2, 0.0), (0.85, 0.15, 0.0)),
    (0.29, (61, 5, 48, 3), (0.85, 0.15, 0.0), (0.05, 0.15, 0.8)),
    (0.21, (37, 13, 95, 27), (0.1, 0.9, 0.0), (0.3, 0.65, 0.05)),
    (0.14, (46, 41, 240, 4), (0.0, 0.1, 0.9), (0.05, 0.9, 0.05)),
]
# The last kind has no name, so that there is a group to discover.
SEGMENTS = ["student", "retired", "returner", ""]


def harvest(generator: np.random.Generator, varieties: int, each: int) -> pd.DataFrame:
    variety = generator.permutation(np.repeat(np.arange(varieties), each))
    means = BETWEEN_VARIETIES * generator.standard_normal((varieties, len(COLUMNS)))
    values = TYPICAL + SPREAD * (means[variety] + generator.standard_normal((len(variety), len(COLUMNS))))
    return pd.DataFrame(values.round(3), columns=COLUMNS).assign(variety=[chr(65 + v) for v in variety])


def customers(
    generator: np.random.Generator, count: int, first_id: int, days: tuple[str, str]
) -> pd.DataFrame:
    """With an id, a date, a currency sign, gaps, and a region that says nothing."""
    rows = []
    for row, day in enumerate(np.sort(generator.choice(pd.date_range(*days).strftime("%Y-%m-%d"), count))):
        kind = generator.choice(4, p=[kind[0] for kind in CUSTOMERS])
        _, typical, plans, channels = CUSTOMERS[kind]
        age, orders, basket, returns = typical * generator.lognormal(0, [0.13, 0.22, 0.22, 0.25])
        rows.append(
            {
                "customer_id": first_id + row,
                "joined": day,
                "age": "" if generator.random() < 0.05 else max(18, round(age)),
                "region": generator.choice(["north", "south", "east", "west", "N/A"], p=[0.24] * 4 + [0.04]),
                "plan": generator.choice(PLANS, p=plans),
                "channel": generator.choice(CHANNELS, p=channels),
                "orders_a_year": round(orders),
                "basket": f"${basket:.2f}",
                "returned": f"{returns:.0f}%",
                "segment": SEGMENTS[kind],
            }
        )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    harvest(generator, 12, 50).to_csv(FOLDER / "labelled.csv", index=False)
    new = harvest(generator, 5, 30).drop(columns="variety")
    new.insert(0, "id", [f"S{row:03}" for row in range(len(new))])
    new.to_csv(FOLDER / "new.csv", index=False)
    rows = customers(generator, 600, 10001, ("2021-01-01", "2024-12-31"))
    rows.drop(columns="segment").to_csv(FOLDER / "customers.csv", index=False)
    rows.assign(segment=rows["segment"].where(rows.index % 30 == 0, "")).to_csv(
        FOLDER / "some-labels.csv", index=False
    )
    later = customers(generator, 20, 10601, ("2025-01-01", "2025-01-07"))
    later.drop(columns="segment").to_csv(FOLDER / "next-week.csv", index=False)
