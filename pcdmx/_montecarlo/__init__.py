"""The pair action at finite n, by Monte Carlo."""
