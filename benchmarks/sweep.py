"""What a sweep adds: twenty points of 200 instances against one run of 4,000, as whole commands.

    python -m benchmarks.sweep [REPEATS]

The swept key is the seed, so that both do the same work.
"""

import subprocess
import sys
import tempfile
import time

POINTS, INSTANCES = 20, 200
CASES = ["grid gaussian_grid", "tune gaussian_grid"]


def seconds(case: str, *flags: str) -> float:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "lloydsctl", *case.split(), *flags, "--quiet", "--out", out]
        started = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - started


def main(repeats: int = 3) -> None:
    single = ["--instances", str(POINTS * INSTANCES)]
    sweep = ["--instances", str(INSTANCES), "--sweep", f"seed={','.join(map(str, range(POINTS)))}"]
    print("| command | one run | the sweep | ratio |\n| --- | --- | --- | --- |")
    for case in CASES:
        seconds(case, "--instances", "2")  # The kernels may need compiling.
        pairs = [(seconds(case, *single), seconds(case, *sweep)) for _ in range(repeats)]
        one, swept = map(min, zip(*pairs, strict=True))
        print(f"| `{case}` | {one:.1f} s | {swept:.1f} s | {swept / one:.2f} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
