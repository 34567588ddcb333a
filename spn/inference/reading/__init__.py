"""The steps from a table to the readings of a fit: roles, values, ages, units, and doubts about them."""
