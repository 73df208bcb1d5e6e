"""`auto`: try several recipes and k on a sample, and take the one that a learned score ranks first."""
