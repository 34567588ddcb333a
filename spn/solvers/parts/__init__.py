"""Solves a net of independent parts: each part alone, and then the measures that span several."""
