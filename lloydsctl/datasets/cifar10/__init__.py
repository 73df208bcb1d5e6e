"""CIFAR-10, or a user's images, as network features of rotated and cropped copies.

Row `image * copies + copy` holds that copy of that image.
"""

import hashlib
import json
from pathlib import Path

import numpy as np

from lloydsctl.datasets.base import LazyRows
from lloydsctl.datasets.cifar10 import cache
from lloydsctl.datasets.cifar10.images import Images, load_images
from lloydsctl.datasets.cifar10.weights import INCEPTION_SMALL, find_weights, import_vision, require_vision
from lloydsctl.datasets.download import file_digest
from lloydsctl.errors import InputError

__all__ = ["check_backbone", "load_cifar10", "load_labels"]

PIXELS = "pixels"
DEFAULT_LAYERS = {INCEPTION_SMALL: "in4d", "googlenet": "inception4d", PIXELS: None}
# Raise this with any change to augmentation, resizing or pooling: it retires the cached features.
RECIPE_VERSION = 1


def check_backbone(backbone: str, layer: str | None, weights: str | None, copies: int) -> None:
    """Refuse keys that do not go together, or that need the `vision` extra where it is missing."""
    if backbone == PIXELS and (layer is not None or weights is not None):
        raise InputError("`backbone: pixels` is no network: remove dataset.layer and dataset.weights")
    if backbone != PIXELS or copies > 1:
        require_vision()


def load_labels(
    data_dir: Path, *, copies: int, images_per_class: int | None, path: Path | None
) -> np.ndarray:
    """The labels that `load_cifar10` gives, without computing any features."""
    return np.repeat(load_images(data_dir, path, images_per_class).labels, copies)


def load_cifar10(
    data_dir: Path,
    *,
    backbone: str,
    layer: str | None,
    weights: str | None,
    copies: int,
    images_per_class: int | None,
    path: Path | None,
) -> tuple[np.ndarray | LazyRows, np.ndarray, str]:
    """Features (n * copies, d), their labels, and a fingerprint of all that affects the two.

    Features are float32, or uint8 for the backbone "pixels". Each row is computed when first needed.
    """
    check_backbone(backbone, layer, weights, copies)
    layer = layer or DEFAULT_LAYERS.get(backbone, "avgpool")
    weights_file = find_weights(backbone, weights)
    images = load_images(data_dir, path, images_per_class)
    labels = np.repeat(images.labels, copies)
    fingerprint = _fingerprint(images, backbone, layer, weights_file, copies)
    if backbone == PIXELS and copies == 1:
        return images.pixels.reshape(len(labels), -1), labels, fingerprint

    def prepare() -> cache.Extractor:
        import_vision()
        from lloydsctl.datasets.cifar10 import extract, network

        if layer is None:
            return extract.pixel_extractor(images, copies)
        net = network.load_network(data_dir, backbone, layer, weights_file)
        return extract.feature_extractor(images, copies, net)

    return cache.CachedRows(data_dir, fingerprint, len(labels), prepare), labels, fingerprint


def _fingerprint(images: Images, backbone: str, layer: str | None, weights: Path | None, copies: int) -> str:
    # Contents rather than paths: a moved file keeps its cache, and an edited one loses it.
    weights_digest = None if weights is None else file_digest(weights, "sha256")
    recipe = [RECIPE_VERSION, backbone, layer, weights_digest, copies, images.pixels.shape]
    digest = hashlib.sha256(json.dumps([*recipe, images.positions.tolist(), images.labels.tolist()]).encode())
    digest.update(images.pixels.data)
    return digest.hexdigest()
