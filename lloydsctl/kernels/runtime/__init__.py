"""Compiling kernels, and the vectors and buffers that they work with."""
