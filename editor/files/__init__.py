"""Opening, saving, exporting and recovering nets."""
