"""From cells to features: each column gets a role, and each role has an encoder."""
