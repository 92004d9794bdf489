"""Spaces and update rules: arithmetic only."""
