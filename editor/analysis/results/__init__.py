"""The results of Run."""
