"""Train `inception_small` on CIFAR-10, and write its weights in half precision.

    python scripts/train_cifar10.py OUT.safetensors [--epochs N] [--train IMAGES.npz --test IMAGES.npz]

Stopped part-way, the same command carries on. docs/cifar10.md describes the method.
"""

import json
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import torch
from safetensors.torch import save_file
from torch.nn import functional

from lloydsctl.cli.options import quiet_option
from lloydsctl.datasets.base import fingerprint_of
from lloydsctl.datasets.cifar10 import augment, inception
from lloydsctl.datasets.cifar10.images import Images, load_images
from lloydsctl.datasets.cifar10.network import best_device
from lloydsctl.errors import InputError, LloydsError
from lloydsctl.experiments.commands import data_folder
from lloydsctl.kernels import convolution
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.system.files import atomic_write, check_file_writable
from lloydsctl.system.progress import progress

SEED = 0
BATCH_SIZE = 128
MUON_RATE, MUON_MOMENTUM = 0.03, 0.85
ADAM_RATE = 0.01
WARM_UP = 0.02  # the share of all steps over which the rates rise; they then fall in a line to 0
SECONDS_BETWEEN_SAVES = 20


class Muon(torch.optim.Optimizer):
    """Jordan's Muon for convolutions: Nesterov momentum, with each step made nearly orthogonal.

    torch's own takes only matrices, and works in bfloat16, which many CPUs lack.
    """

    def __init__(self, weights: list[torch.nn.Parameter]) -> None:
        super().__init__(weights, {"lr": MUON_RATE})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for weight in group["params"]:
            momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
            momentum.mul_(MUON_MOMENTUM).add_(weight.grad)
            direction = _orthogonalised(weight.grad.add(momentum, alpha=MUON_MOMENTUM).flatten(1))
            # Batch normalisation ignores a weight's length. Fixing it makes the rate a relative step.
            weight.mul_(math.sqrt(len(weight)) / weight.norm())
            weight.sub_(direction.view(weight.shape), alpha=group["lr"])


def _orthogonalised(matrix: torch.Tensor) -> torch.Tensor:
    """The matrix with its singular values moved close to 1, by five Newton-Schulz steps."""
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (-4.7750 * gram + 2.0315 * gram @ gram) @ matrix
    return matrix


class Winograd(torch.autograd.Function):
    """A 3 x 3 convolution on the kernels that extraction uses. On a CPU it halves the time of a step."""

    work = Workspace()

    @staticmethod
    def forward(context: Any, maps: torch.Tensor, weight: torch.Tensor) -> torch.Tensor:
        context.save_for_backward(maps, weight)
        return Winograd.convolved(maps, weight)

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        (maps, weight), work = context.saved_tensors, Winograd.work
        of_outputs = np.pad(convolution.OF_PRODUCTS.T, [(0, 0), (1, 1)]).copy()
        sums = torch.zeros(len(convolution.OF_FILTERS), *weight.shape[:2])
        # A few images at a time stay in the cache.
        step = 6272 // maps[0, 0].numel()
        for inputs, outputs in zip(maps.split(step), gradient.split(step), strict=True):
            left = convolution.transformed(_channels_last(outputs), of_outputs, "gradient", work)
            right = convolution.transformed(_channels_last(inputs), convolution.OF_INPUTS, "tiles", work)
            sums.baddbmm_(torch.from_numpy(left).mT, torch.from_numpy(right))
        of_weight = sums.flatten(1).T @ torch.from_numpy(convolution.OF_FILTERS)
        return Winograd.convolved(gradient, weight.flip(2, 3).transpose(0, 1)), of_weight.view(weight.shape)

    @staticmethod
    def convolved(maps: torch.Tensor, weight: torch.Tensor) -> torch.Tensor:
        filters = convolution.packed(weight.detach().numpy(), np.zeros(len(weight), np.float32))
        out = maps.new_empty(len(maps), *maps.shape[2:], len(weight))
        convolution.convolve(_channels_last(maps), filters, out.numpy(), 0, Winograd.work, -math.inf)
        return out.permute(0, 3, 1, 2)


def _channels_last(maps: torch.Tensor) -> np.ndarray:
    return maps.detach().permute(0, 2, 3, 1).contiguous().numpy()


class Training:
    """A network and its optimisers, `steps_done` steps into a run of `steps`."""

    def __init__(self, images: Images, epochs: int) -> None:
        torch.manual_seed(SEED)
        self.images, self.device = images, best_device()
        self.classes = np.unique(images.labels)
        self.steps_per_epoch = math.ceil(len(images.labels) / BATCH_SIZE)
        self.steps, self.steps_done = epochs * self.steps_per_epoch, 0
        self.key = fingerprint_of(images.pixels, images.labels, str(epochs))
        self.model = inception.inception_small(len(self.classes))
        self.model.to(self.device, memory_format=torch.channels_last)
        for block in self.model if self.device.type == "cpu" else ():
            if isinstance(block, inception.Mixed):
                conv = block.conv3x3.conv
                conv.forward = lambda maps, conv=conv: Winograd.apply(maps, conv.weight)
        weights = list(self.model.parameters())
        self.optimisers = [
            Muon([weight for weight in weights if weight.ndim == 4]),
            torch.optim.Adam([weight for weight in weights if weight.ndim < 4], ADAM_RATE),
        ]

    def step(self) -> None:
        """Learn from one batch. The batch depends only on the step's number, so a run can resume anywhere."""
        rows, drawn, is_flipped = self._batch()
        crops = self._crops(self.images.pixels[rows], drawn)
        crops[is_flipped] = crops[is_flipped].flip(3)
        target = torch.from_numpy(self.classes.searchsorted(self.images.labels[rows])).to(self.device)
        self.model.train().zero_grad()
        functional.cross_entropy(self.model(crops), target).backward()
        self.steps_done += 1
        share = self.steps_done / (self.steps + 1)
        for optimiser in self.optimisers:
            optimiser.param_groups[0]["lr"] = optimiser.defaults["lr"] * min(share / WARM_UP, 1 - share)
            optimiser.step()

    def _batch(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        epoch, number = divmod(self.steps_done, self.steps_per_epoch)
        order = np.random.default_rng([SEED, epoch]).permutation(len(self.images.labels))
        rows = np.array_split(order, self.steps_per_epoch)[number]
        generator = np.random.default_rng([SEED, epoch, number, 1])
        drawn = generator.uniform(-1, 1, (len(rows), 3))
        # A turn blurs an image. So that the network knows sharp ones too, half move by whole pixels only.
        margin = (inception.IMAGE_SIDE - inception.CROP_SIDE) // 2
        drawn[::2] = (drawn[::2] * margin).round() / margin * [0, 1, 1]
        # Each image is flipped in every other epoch, which shows more variety than a coin would.
        return rows, drawn, (rows + epoch) % 2 == 1

    def _crops(self, pixels: np.ndarray, drawn: np.ndarray) -> torch.Tensor:
        images = torch.tensor(pixels, device=self.device).permute(0, 3, 1, 2) / 255
        images = augment.resize(images, inception.IMAGE_SIDE)
        crops = augment.rotate_and_crop(images, drawn, inception.CROP_SIDE)
        return augment.normalise(crops, inception.MEAN, inception.STD)

    @torch.no_grad()
    def accuracy(self, images: Images) -> float:
        """The share of the images that the network labels rightly, from the middle crop of each."""
        right = 0
        for rows in _batches(len(images.labels)):
            pixels = images.pixels[rows]
            scores = self.model.eval()(self._crops(pixels, np.zeros((len(pixels), 3))))
            right += int((self.classes[scores.argmax(1).cpu().numpy()] == images.labels[rows]).sum())
        return right / len(images.labels)

    def save(self, file: Path) -> None:
        states = [part.state_dict() for part in (self.model, *self.optimisers)]
        with atomic_write(file) as temporary:
            torch.save({"key": self.key, "steps_done": self.steps_done, "states": states}, temporary)

    def resume(self, file: Path) -> None:
        saved = torch.load(file, map_location=self.device, weights_only=True)
        if saved["key"] != self.key:
            raise InputError(f"{file} is from a run with other images or epochs. Delete it to start again.")
        self.steps_done = saved["steps_done"]
        for part, state in zip((self.model, *self.optimisers), saved["states"], strict=True):
            part.load_state_dict(state)


def _batches(count: int) -> Iterator[slice]:
    return (slice(start, start + BATCH_SIZE) for start in range(0, count, BATCH_SIZE))


def train(out: Path, images: Images, test_images: Images, epochs: int) -> dict[str, object]:
    """Train, write the weights to `out`, and return the note on the run that is stored with them."""
    check_file_writable(out)
    training, unfinished = Training(images, epochs), out.with_suffix(".unfinished")
    if unfinished.exists():
        training.resume(unfinished)
    saved_at = time.monotonic()
    with progress("Training steps", training.steps, training.steps_done) as advance:
        while training.steps_done < training.steps:
            training.step()
            advance(1)
            if time.monotonic() - saved_at > SECONDS_BETWEEN_SAVES or training.steps_done == training.steps:
                training.save(unfinished)
                saved_at = time.monotonic()
    # The accuracy is that of the rounded weights, which are the ones that users get.
    weights = {name: value.cpu().contiguous() for name, value in training.model.half().state_dict().items()}
    training.model.float()
    note = {
        "images": len(images.labels),
        "epochs": epochs,
        "device": training.device.type,
        "test_images": len(test_images.labels),
        "test_accuracy": training.accuracy(test_images),
    }
    with atomic_write(out) as temporary:
        save_file(weights, temporary, {"training": json.dumps(note)})
    unfinished.unlink()
    return note


@click.command(help=__doc__.splitlines()[0])
@click.argument("out", type=Path)
@click.option("--epochs", type=click.IntRange(1), default=5, show_default=True)
@click.option("--train", "train_path", type=Path, help="An .npz of `images` and `labels`, not CIFAR-10's.")
@click.option("--test", "test_path", type=Path, help="The same, to measure the accuracy on.")
@quiet_option
def main(out: Path, epochs: int, train_path: Path | None, test_path: Path | None) -> None:
    if (train_path is None) != (test_path is None):
        raise click.UsageError("give both --train and --test, or neither")
    try:
        images = load_images(data_folder(None), train_path)
        note = train(out, images, load_images(data_folder(None), test_path, is_test=True), epochs)
    except LloydsError as error:
        raise click.ClickException(str(error)) from error
    click.echo(f"Wrote {out}. Test accuracy: {note['test_accuracy']:.4f}")


if __name__ == "__main__":
    main()
