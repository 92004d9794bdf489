"""Reaching a network that is already running."""
