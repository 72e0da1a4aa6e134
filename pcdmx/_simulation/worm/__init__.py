"""The worm algorithm, one chain at a time."""
