"""Small pictures of a block of numbers: images where they are pixels, and otherwise a strip."""

import base64
import io
from typing import NamedTuple

import numpy as np
from matplotlib.image import imsave

from lloydsctl.clustering.report.profiles import Profiles
from lloydsctl.clustering.report.traits.blocks import Block, image_side, in_use, standard_differences
from lloydsctl.columns.table import Table
from lloydsctl.method.features import dense

_MOST_PIXELS, _STRIP = 48, 200
FULL_COLOR = 2.0  # standard deviations


class Pictures(NamedTuple):
    """Of one cluster, as data addresses."""

    name: str
    difference: str  # from the other rows
    mean: str = ""  # only of images
    typical: tuple[str, ...] = ()


def _png(values: np.ndarray, colors: str, least: float, most: float) -> str:
    file = io.BytesIO()
    imsave(file, values, least, most, colors, "png", metadata={"Software": ""})
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"


def _image(pixels: np.ndarray, side: int) -> np.ndarray:
    step = -(-side // _MOST_PIXELS)
    return pixels.reshape(side, side)[::step, ::step]


def _strip(differences: np.ndarray) -> np.ndarray:
    """Where entries must share a stripe, the one that differs most shows."""
    parts = np.array_split(differences, min(_STRIP, len(differences)))
    return np.array([[part[np.abs(part).argmax()] for part in parts]])


def pictures_of(block: Block, table: Table, profiles: Profiles) -> list[Pictures]:
    """For each cluster."""
    sample = profiles.sample
    values = table.features[sample.rows]
    features = in_use(values, block.features)
    values = values[:, features]
    side = image_side(values) if len(features) == len(block.features) else 0
    if not side:
        strips = map(_strip, standard_differences(values, sample)[: len(profiles.clusters)])
        return [Pictures(block.name, _png(each, "RdBu_r", -FULL_COLOR, FULL_COLOR)) for each in strips]
    inside, outside = sample.means(values)
    differences = inside - outside
    shades, largest = (values.min(), values.max()), np.abs(differences).max() or 1.0
    return [
        Pictures(
            block.name,
            _png(_image(differences[group], side), "RdBu_r", -largest, largest),
            _png(_image(inside[group], side), "gray", *shades),
            tuple(
                _png(_image(row, side), "gray", *shades)
                for row in dense(table.features[list(cluster.typical)][:, features])
            ),
        )
        for group, cluster in enumerate(profiles.clusters)
    ]
