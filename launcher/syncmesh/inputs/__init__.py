"""File readers and generators: from any source to a checked network."""
