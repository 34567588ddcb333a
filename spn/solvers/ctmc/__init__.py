"""Continuous-time Markov chains (CTMCs): nets whose future depends on the marking and the time alone."""
