"""The steady state by simulation."""
