"""Places where agents run."""
