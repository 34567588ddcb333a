"""What the public functions and their results share: the reading of arguments, progress bars, and ways to be shown."""
