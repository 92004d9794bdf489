"""The spaces that an offset can live in: one file each."""
