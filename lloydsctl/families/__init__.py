"""Families of clustering algorithms. family.py and runs.py say what one must offer."""

from lloydsctl.families.family import FAMILIES, Algorithm, Family
from lloydsctl.families.linkage import Linkage
from lloydsctl.families.lloyds import Lloyds

BUILT_IN: dict[str, type[Family]] = {each.name: each for each in (Lloyds, Linkage)}
FAMILIES.update(BUILT_IN)


def family_of(algorithm: Algorithm) -> Family:
    """The family that an algorithm belongs to."""
    return FAMILIES[algorithm.family](algorithm)


def describe(algorithm: Algorithm) -> str:
    """A checked algorithm's name and settings, as a phrase. It needs no plugin."""
    return BUILT_IN.get(algorithm.family, Family).describe(algorithm)
