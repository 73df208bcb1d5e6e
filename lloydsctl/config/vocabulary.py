"""Names that configs and flags share. This module imports nothing, so that `--help` can use it."""

SWEEP = "sweep"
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
