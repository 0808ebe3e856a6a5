"""Order books in, and auction results out."""
