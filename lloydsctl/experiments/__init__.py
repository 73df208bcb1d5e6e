"""What to measure on one instance, and how to add instances up."""
