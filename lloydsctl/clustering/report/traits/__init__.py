"""What sets each cluster apart from the other rows, with a way of saying it for each kind of column."""
