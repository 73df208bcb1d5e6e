"""From columns with roles to features, fitted once so that new data are encoded the same way."""
