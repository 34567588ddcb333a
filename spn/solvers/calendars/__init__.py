"""Nets that are Markov chains between the dates of their calendars."""
