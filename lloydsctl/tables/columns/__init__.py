"""From cells to features: the role of each column, and its encoding."""
