"""The algorithm: arrays in, arrays out. Imports nothing else of the package."""
