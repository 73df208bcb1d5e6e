"""Learn a clustering algorithm from examples."""

__version__ = "0.1.0"
