"""Families of clustering algorithms: what one must offer, and those that are built in."""
