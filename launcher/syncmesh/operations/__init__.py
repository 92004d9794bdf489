"""Deploying a network, and operating one that runs."""
