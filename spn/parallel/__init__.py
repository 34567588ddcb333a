"""Shares out work among several threads, processes or machines."""
