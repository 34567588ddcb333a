"""Reading and writing files: our PNML, other tools' formats, and tables of data."""
