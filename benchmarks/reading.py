"""Reading a table of mixed columns against one of numbers alone, and a very wide one against pandas."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.common import print_machine, print_table, run_python

READ = """import sys, time
from pathlib import Path
from lloydsctl.columns.reader import read_table
import pandas
started = time.process_time()
table = read_table(Path(sys.argv[1]))
print(table.features.shape[1], time.process_time() - started)"""
READ_BY_PANDAS = """import sys, time, pandas
started = time.process_time()
print(pandas.read_csv(sys.argv[1]).shape[1], time.process_time() - started)"""
WIDE_ROWS = 200
LEVELS = {"sex": 2, "region": 5, "plan": 3, "city": 10}
NUMBERS = 10


def tables(rows: int) -> dict[str, pa.Table]:
    """The mixed one also has gaps, an id, an e-mail address and a date."""
    rng = np.random.default_rng(0)
    numbers = {f"v{j}": rng.normal(size=rows).round(4) for j in range(NUMBERS + sum(LEVELS.values()))}
    mixed = {"id": np.char.add("u", np.arange(rows).astype(str))}
    mixed["email"] = np.char.add(mixed["id"], "@example.org")
    mixed["joined"] = np.datetime64("2020-01-01") + rng.integers(1000, size=rows)
    for name in list(numbers)[:NUMBERS]:
        mixed[name] = pa.array(numbers[name], mask=rng.random(rows) < 0.02)
    for name, levels in LEVELS.items():
        mixed[name] = np.array([f"{name} {chr(65 + j)}" for j in range(levels)])[
            rng.integers(levels, size=rows)
        ]
    return {"numbers": pa.table(numbers), "mixed": pa.table(mixed)}


def measure(rows: int, folder: Path) -> Iterator[list[object]]:
    given = tables(rows)
    for suffix, write in ("csv", pyarrow.csv.write_csv), ("parquet", pyarrow.parquet.write_table):
        found = {}
        for name, table in given.items():
            write(table, folder / f"{name}.{suffix}")
            usage = run_python("-c", READ, folder / f"{name}.{suffix}")
            features, seconds = usage.output.split()
            found[name] = np.array([float(seconds), usage.megabytes])
            time, memory = found[name] / found["numbers"]
            yield [
                suffix,
                name,
                features,
                f"{float(seconds):.1f}",
                f"{usage.megabytes:.0f}",
                f"{time:.2f}",
                f"{memory:.2f}",
            ]


def measure_wide(columns: int, folder: Path) -> Iterator[list[object]]:
    """A CSV file of few rows and many columns of numbers, as tables of genes are."""
    path, header = folder / "wide.csv", ",".join(f"g{j}" for j in range(columns))
    numbers = np.random.default_rng(0).normal(size=(WIDE_ROWS, columns))
    np.savetxt(path, numbers, "%.4f", ",", header=header, comments="")
    times = []
    for name, code in ("pandas", READ_BY_PANDAS), ("lloydsctl", READ):
        usage = run_python("-c", code, path)
        features, seconds = usage.output.split()
        times.append(float(seconds))
        yield [name, features, f"{times[-1]:.1f}", f"{usage.megabytes:.0f}", f"{times[-1] / times[0]:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--columns", type=int, default=60_000, help="of the wide table")
    arguments = parser.parse_args()
    print_machine()
    header = ["format", "columns", "features", "CPU s", "peak MB", "time ratio", "memory ratio"]
    with tempfile.TemporaryDirectory() as folder:
        print_table(header, measure(arguments.rows, Path(folder)))
        header = ["wide CSV, read by", "features", "CPU s", "peak MB", "time ratio"]
        print_table(header, measure_wide(arguments.columns, Path(folder)))


if __name__ == "__main__":
    main()
