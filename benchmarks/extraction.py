"""CIFAR-10's features: our extraction beside a plain float32 loop over the same network, on the same copies.

python -m benchmarks.extraction [IMAGES.npz]

Without a file of images, it takes noise, which is no quicker or slower. It needs the `vision` extra.
"""

import sys
import time
from pathlib import Path
from statistics import median

import numpy as np
import torch
from safetensors.torch import load_file

from lloydsctl.datasets.cifar10 import augment, inception
from lloydsctl.datasets.cifar10.extract import feature_extractor
from lloydsctl.datasets.cifar10.images import Images, load_images
from lloydsctl.datasets.cifar10.network import Network, load_network
from lloydsctl.datasets.cifar10.weights import BUNDLED_WEIGHTS, INCEPTION_SMALL

COPIES, ROUNDS = 50, 3
PLAIN_BATCHES = 16, 64


@torch.inference_mode()
def plain_loop(model: torch.nn.Module, images: Images, rows: np.ndarray, batch_size: int) -> np.ndarray:
    """The network as it was trained, cut off after `in4d`, with all of torch's threads."""
    found, device = [], next(model.parameters()).device
    for batch in np.array_split(rows, len(rows) // batch_size):
        chosen, copy_numbers = np.divmod(batch, COPIES)
        pixels = torch.tensor(images.pixels[chosen], device=device).permute(0, 3, 1, 2) / 255
        drawn = augment.hashed_draws(images.positions[chosen], copy_numbers)
        crops = augment.rotate_and_crop(pixels, drawn, inception.CROP_SIDE)
        found.append(model(augment.normalise(crops, inception.MEAN, inception.STD)).mean(dim=(2, 3)).cpu())
    return torch.cat(found).numpy()


def compare(images: Images, network: Network) -> None:
    model = inception.inception_small()
    model.load_state_dict(load_file(BUNDLED_WEIGHTS))
    model, extractor = model[:8].eval().to(network.device), feature_extractor(images, COPIES, network)
    count = 768 if network.device.type == "cpu" else 100_000
    rows = np.random.default_rng(0).integers(0, len(images.labels) * COPIES, count)
    sides = {"ours": lambda: np.concatenate(list(extractor(rows)))}
    for size in PLAIN_BATCHES:
        size *= 1 if network.device.type == "cpu" else 32
        sides[f"plain, batches of {size}"] = lambda size=size: plain_loop(model, images, rows, size)
    ours, plain, *_ = (run() for run in sides.values())
    rates: dict[str, list[float]] = {name: [] for name in sides}
    for _ in range(ROUNDS):
        for name, run in sides.items():
            started = time.perf_counter()
            run()
            rates[name].append(count / (time.perf_counter() - started))
    print(f"On the {network.device.type}, with {torch.get_num_threads()} threads:")
    for name, own in rates.items():
        ratio = median(rates["ours"]) / median(own)
        print(f"{name:24} {median(own):9,.0f} images a second; ours is {ratio:.2f} times as fast")
    errors = np.linalg.norm(ours - plain, axis=1) / np.linalg.norm(plain, axis=1)
    print(f"The largest relative difference of a row's features is {errors.max():.1e}")


def main() -> None:
    if len(sys.argv) > 1:
        images = load_images(Path(), Path(sys.argv[1]))
    else:
        pixels = np.random.default_rng(0).integers(0, 256, (1000, 32, 32, 3), np.uint8)
        images = Images(pixels, np.zeros(len(pixels)), np.arange(len(pixels)))
    compare(images, load_network(Path(), INCEPTION_SMALL, "in4d", BUNDLED_WEIGHTS))


if __name__ == "__main__":
    main()
