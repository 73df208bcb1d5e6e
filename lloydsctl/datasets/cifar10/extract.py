"""From row numbers to rows: choose the images, make their copies and run the network, a batch at a time."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np
import torch

from lloydsctl.datasets.cifar10 import augment
from lloydsctl.datasets.cifar10.cache import Extractor
from lloydsctl.datasets.cifar10.images import Images
from lloydsctl.datasets.cifar10.network import Network
from lloydsctl.errors import InputError

CPU = torch.device("cpu")
PIXEL_BATCH = 256
# On a CPU, larger batches leave the cache. These were the quickest on a Zen 3, at 28 and at 224 pixels.
SMALL_CPU_BATCH, CPU_BATCH = 12, 8
# A GPU gets 2,048 small crops or 64 large ones, or fewer if they would take much of its memory.
SMALL_GPU_BATCH, GPU_BATCH = 2048, 64
_GPU_BYTES_PER_PIXEL = 8000


def pixel_extractor(images: Images, copies: int) -> Extractor:
    """Gives the copies themselves, as rows of bytes."""

    def compute(rows: np.ndarray) -> np.ndarray:
        pixels = (_copies(images, copies, rows, None, CPU) * 255).round().to(torch.uint8)
        return pixels.permute(0, 2, 3, 1).reshape(len(rows), -1).numpy()

    return partial(_in_batches, compute, PIXEL_BATCH)


def feature_extractor(images: Images, copies: int, network: Network) -> Extractor:
    """Gives the network's features of the copies, as rows of float32."""
    # Apple's GPUs lack some of the resampling operations.
    resampling_device = network.device if network.device.type == "cuda" else CPU

    def compute(rows: np.ndarray) -> np.ndarray:
        features = network.features(_copies(images, copies, rows, network, resampling_device))
        if not features.isfinite().all():
            raise InputError(f"dataset.weights: layer {network.layer} gives NaN or inf with these weights")
        return features.cpu().numpy()

    return partial(_in_batches, compute, batch_size(network), is_on_cpu=network.device == CPU)


def batch_size(network: Network) -> int:
    """How many images go through the network together on its device."""
    if network.device == CPU:
        return SMALL_CPU_BATCH if network.crop_side else CPU_BATCH
    size = SMALL_GPU_BATCH if network.crop_side else GPU_BATCH
    if network.device.type != "cuda":
        return size // 4
    memory = torch.cuda.get_device_properties(network.device).total_memory
    pixels = (network.crop_side or network.side) ** 2
    return max(1, min(size, memory // (_GPU_BYTES_PER_PIXEL * pixels)))


def _copies(
    images: Images, copies: int, rows: np.ndarray, network: Network | None, device: torch.device
) -> torch.Tensor:
    """(rows, 3, height, width) in [0, 1], at the size that the network takes, or else the images' own."""
    chosen, copy_numbers = np.divmod(rows, copies)
    positions = images.positions[chosen]
    batch = torch.from_numpy(images.pixels[chosen]).to(device).permute(0, 3, 1, 2) / 255
    if network is not None:
        # Before the rotation, which at 32 pixels would blur the picture.
        batch = augment.resize(batch, network.side)
    if network is not None and network.crop_side:
        drawn = augment.hashed_draws(positions, copy_numbers) if copies > 1 else np.zeros((len(rows), 3))
        return augment.rotate_and_crop(batch, drawn, network.crop_side)
    if copies == 1:
        return batch
    return augment.rotate_and_crop(batch, augment.draws(positions, copy_numbers))


def _in_batches(
    compute: Callable[[np.ndarray], np.ndarray], size: int, rows: np.ndarray, is_on_cpu: bool = True
) -> Generator[np.ndarray, None, None]:
    """The values of the rows, a batch at a time and in order. On a CPU, each core has a batch of its own."""

    def padded(batch: np.ndarray) -> np.ndarray:
        # Rounding can depend on the size of a batch, so a short one is filled up with repeats.
        return compute(np.resize(batch, size))[: len(batch)]

    with _one_core_for_each_operation() as cores, ThreadPoolExecutor(cores if is_on_cpu else 2) as pool:
        running: deque[Future[np.ndarray]] = deque()
        for start in range(0, len(rows), size):
            running.append(pool.submit(padded, rows[start : start + size]))
            if len(running) > 2 * cores:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


@contextmanager
def _one_core_for_each_operation() -> Iterator[int]:
    """Yields the number of cores that torch would have used."""
    cores = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield cores
    finally:
        torch.set_num_threads(cores)
