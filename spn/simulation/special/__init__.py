"""Simulation that needs the kernel's second part: the long run, rare events and failure sequences."""
