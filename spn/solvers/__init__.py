"""Answers without sampling noise."""
