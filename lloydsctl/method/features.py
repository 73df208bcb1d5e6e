"""Rows of numbers, as the method takes them."""

from enum import IntEnum


class Kind(IntEnum):
    """Where a feature came from."""

    NUMBER = 0
    CATEGORY = 1  # one value of a column, as 0 or 1
    WORD = 2  # a term's TF-IDF weight
    VECTOR = 3  # one entry of a list or of a text's embedding
