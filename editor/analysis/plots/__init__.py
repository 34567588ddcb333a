"""Plots: a description as plain data, the widgets that show one, and its export."""
