"""Allows in confidence intervals for large values that a net can give, but that its runs did not show."""
