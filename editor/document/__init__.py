"""An open net with its undo history, and the edits that concern only the editor."""
