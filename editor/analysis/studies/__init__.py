"""A panel for each study. Each is imported when it is first opened."""
