"""Files: our PNML, other tools' dialects, and result writers."""
