"""The former home of `all_cores`."""

from lloydsctl.system.cores import all_cores

__all__ = ["all_cores"]
