"""Sobol indices from a polynomial chaos surrogate."""
