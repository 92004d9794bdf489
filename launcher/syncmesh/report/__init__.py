"""Results on the terminal, in files and as a page."""
