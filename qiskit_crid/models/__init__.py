"""Ready-made problems, and readers for the files they come in."""
