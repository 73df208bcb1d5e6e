"""The limits and names that configs and flags share. This module imports nothing, so `--help` can use it."""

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


SWEEP = "sweep"
CHOICES = LOWEST, SMOOTHED = "lowest", "smoothed"
HOLDOUTS = ("rows", "classes")
EFFORT_NAMES = ("quick", "normal", "thorough")

# These keys are always written out. Any other is left out of results and of a checkpoint's name while
# it is at its default, so that adding a key orphans no checkpoint.
FIRST_CONFIG_KEYS = frozenset(
    """name title seed dataset algorithm grid tune intervals seeding max_iter cost p instances alpha beta
    centers trials scale tolerance sizes start stop kind metric k points_per_cluster replace train_labels
    test_labels path label labels ignore header delimiter decimal encoding sheet side stride backbone layer
    weights copies images_per_class""".split()  # noqa: SIM905
)
