"""The diagonal action by squaring positive kernels, in one zone of angles at a time."""
