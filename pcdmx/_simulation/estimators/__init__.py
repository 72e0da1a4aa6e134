"""Estimators, one to a file. chains.pyx lists them."""
