"""Vector mathematics, and the compiled kernels."""

from pcdmx._native.kernels import LEVELS, OPENMP, kernel, level

__all__ = ["LEVELS", "OPENMP", "kernel", "level"]
