"""What a clustering algorithm is: the recipe, its axes and stages, and the one fit."""
