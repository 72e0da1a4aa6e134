"""Path-integral Monte Carlo of many charges."""
