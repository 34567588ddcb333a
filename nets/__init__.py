"""Example nets."""
