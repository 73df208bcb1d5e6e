"""`learn`: choosing a recipe by its cost on tasks drawn from labelled rows, and judging the choice."""
