"""Brokers and their accounts."""
