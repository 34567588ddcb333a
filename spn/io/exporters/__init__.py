"""Writers for other tools' formats. Each returns the file and notes on what that format cannot hold."""
