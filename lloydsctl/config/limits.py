"""Limits far above real use, so that a slip gets a quick refusal and not an out-of-memory kill."""

MAX_CONFIG_BYTES = 256 * 1024
MAX_NESTING = 20
# Counted with aliases written out: a few lines of them can stand for billions of values.
MAX_CONFIG_VALUES = 200_000
MAX_NAME_BYTES = 200

MAX_GRID_CELLS = 100_000
MAX_TUNE_COMBINATIONS = 1_000
MAX_SIZES = 1_000
MAX_INSTANCES = 100_000_000
MAX_GAUSSIAN_SIDE = 1_000
MAX_MIXTURE_RATIO = 10**9
MAX_SWEEP_POINTS = 10_000
MAX_COPIES = 10_000
MAX_INTEGER = 2**63 - 1
