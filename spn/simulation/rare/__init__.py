"""Simulates rare events, by multilevel splitting and importance sampling."""
