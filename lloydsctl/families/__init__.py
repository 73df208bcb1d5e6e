"""Families of clustering algorithms. family.py and runs.py say what one must offer."""

from lloydsctl.families.family import Algorithm, Family
from lloydsctl.families.lloyds import Lloyds


def family_of(algorithm: Algorithm) -> Family:
    """The family that an algorithm belongs to."""
    return Lloyds(algorithm)
