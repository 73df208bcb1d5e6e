"""What is done to the points before the algorithm runs. `fit` gives arrays, and `apply` uses them."""
