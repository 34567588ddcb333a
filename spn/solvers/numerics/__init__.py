"""Numerical tools for functions of one variable, which the exact solvers share."""
