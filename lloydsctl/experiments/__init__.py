"""What to do with one instance, how to add instances up, and running it all."""
