"""The descriptions and formulas that all solvers share."""
