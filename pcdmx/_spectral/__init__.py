"""The pair action and the levels, without Monte Carlo."""
