"""The published program's sampler."""
