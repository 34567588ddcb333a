"""Rare-event simulation, by splitting and importance sampling."""
