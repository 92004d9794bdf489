"""Runs in which agents make their own measurements."""
