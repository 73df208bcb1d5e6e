"""A recipe in plain words."""

from lloydsctl.method.center_rules import CENTER_RULES, EUCLIDEAN
from lloydsctl.method.recipe import Recipe
from lloydsctl.method.soft_steps import ROUND, SHARED
from lloydsctl.method.stages.maps import MAPS
from lloydsctl.method.stages.scales import SCALES


def sentence(recipe: Recipe) -> str:
    """What a checked and settled recipe does, in one sentence."""
    vectors = f"k + {recipe.extra_vectors}" if recipe.extra_vectors else "k"
    lloyds = [f"alpha {recipe.alpha:.3g}", f"{recipe.centers}s"]
    lloyds += [f"beta {recipe.beta:.3g}"] * (CENTER_RULES[recipe.centers].among_points or recipe.swaps > 0)
    lloyds += [f"{recipe.metric} distances"] * (recipe.metric != EUCLIDEAN)
    lloyds += [f"{value} {name}" for name, value in recipe.changed(["seeding", "trials", "restarts"]).items()]
    lloyds += [f"up to {recipe.swaps} swaps"] * (recipe.swaps > 0)
    steps = [
        SCALES[recipe.scale].phrase,
        recipe.column_weights != "none" and "weigh each column by how much of the others it explains",
        recipe.category_weight != 1 and f"weigh the categories by {recipe.category_weight:.3g}",
        MAPS[recipe.map].phrase,
        recipe.components and f"keep up to {recipe.components} principal components",
        recipe.neighbors
        and f"take {vectors} eigenvectors of the graph of {recipe.neighbors} nearest neighbours",
    ]
    before = [step for step in steps if step]
    text = "; ".join([*before, f"{'then ' * bool(before)}run Lloyds++ ({', '.join(lloyds)})"])
    if recipe.covariance != ROUND:
        shape = "share one shape" if recipe.covariance == SHARED else "take shapes of their own"
        text += f", and soft steps in which the clusters {shape}"
    return f"{text[0].upper()}{text[1:]}."
