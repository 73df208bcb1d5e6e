"""The former home of `read_labels`."""

from lloydsctl.columns.label_files import read_labels

__all__ = ["read_labels"]
