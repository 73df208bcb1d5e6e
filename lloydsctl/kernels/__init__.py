"""The numerical work, mostly compiled: arrays in, arrays out. It imports nothing else of the package."""
