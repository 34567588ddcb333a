"""Loads the compiled kernel, lays out its memory and calls it."""
