"""Nets whose future depends on the marking and the time alone."""
