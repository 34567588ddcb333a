"""Estimates the steady state by simulation."""
