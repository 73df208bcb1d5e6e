"""What is done to the points before Lloyds++ runs. `fit` gives plain arrays, and `apply` uses them."""
