"""Markov regenerative nets: one general clock at a time, which runs on through exponential firings."""
