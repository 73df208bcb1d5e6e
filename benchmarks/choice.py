"""From 20 training instances: the smoothed choice beside the lowest point, and whether `best_range` holds.

python -m benchmarks.choice [CONFIG...]

The truth is the mean curve of the config's large run in results/reference. The training sets are drawn from
a pool of other instances, which stays in results/choice.
"""

import sys
from pathlib import Path

import numpy as np

import lloydsctl
from benchmarks.common import DATA_DIR, print_table
from lloydsctl.experiments.resampling import Blocks
from lloydsctl.experiments.tune import COARSE
from lloydsctl.kernels.steps import Extent, Steps, lowest_piece

CONFIGS = "gaussian_grid", "cnae9", "mnist", "rings_and_disks", "mnist_linkage"
POOL, TRAINING, DRAWS = 500, 20, 200
NEAR = 0.1  # A range must hold a value within so many points of the best.


def row(name: str) -> list[object]:
    stored = lloydsctl.load(Path("results/reference", name))
    curve = stored.tables["tune"]
    alphas, truth = curve["alpha"].to_numpy(), 50 * (curve["train_cost"] + curve["test_cost"]).to_numpy()
    excess, places = truth - truth.min(), alphas[COARSE]
    run = lloydsctl.tune(
        name, instances=POOL, seed=1, keep_instances=True, data_dir=DATA_DIR, out=f"results/choice/{name}"
    )
    pool = [
        Steps(own["alpha_lo"].to_numpy(), own["cost"].to_numpy())
        for _, own in run.tables["tune-instances"].groupby("instance")
    ]
    generator, found = np.random.default_rng(0), []
    for _ in range(DRAWS):
        drawn = [pool[index] for index in generator.choice(POOL, TRAINING, replace=False)]
        extent = Extent(alphas[0], alphas[-1], TRAINING, sum(len(each.starts) for each in drawn), 1.0)
        (blocks,) = Blocks.of((each.at(places) for each in drawn), np.arange(TRAINING), [1])
        chosen = [lowest_piece(drawn.copy, extent).midpoint, places[blocks.smoothed_choice()]]
        low, high = blocks.range_on_a_curve(places, chosen)
        holds = excess[(low <= alphas) & (alphas <= high)].min() <= NEAR
        found.append([*np.interp(chosen, alphas, excess), holds, (high - low) / np.ptp(alphas)])
    lowest, smoothed, holds, widths = np.transpose(found)
    margin = 1.97 * (smoothed - lowest).std(ddof=1) / np.sqrt(DRAWS)
    gain = f"{(smoothed - lowest).mean():+.2f} ± {margin:.2f}"
    means = (
        f"{lowest.mean():.2f}",
        f"{smoothed.mean():.2f}",
        gain,
        f"{holds.mean():.0%}",
        f"{widths.mean():.0%}",
    )
    return [name, f"{stored.summary['instances']:,}", *means]


def main() -> None:
    header = [
        "config",
        "truth from",
        "lowest point",
        "smoothed",
        "difference (95%)",
        "range holds",
        "its width",
    ]
    print_table(header, map(row, sys.argv[1:] or CONFIGS))


if __name__ == "__main__":
    main()
