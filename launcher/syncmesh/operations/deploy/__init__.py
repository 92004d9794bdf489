"""Files from which a service manager runs a network, with no launcher."""
