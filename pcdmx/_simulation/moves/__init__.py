"""Metropolis moves, one to a file. chains.pyx lists them."""
