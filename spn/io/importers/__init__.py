"""Readers for our PNML and for other tools' files. `detect.read` picks one by content."""
