"""Solves a net with identical copies by counting how many of them are in each local marking."""
