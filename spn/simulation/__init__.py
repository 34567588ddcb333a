"""Simulates nets by the Monte Carlo method, on the compiled kernel."""
