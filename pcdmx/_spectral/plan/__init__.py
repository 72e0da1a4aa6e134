"""Decides how each angle is solved. Its decisions are plain data, which the solvers follow."""
