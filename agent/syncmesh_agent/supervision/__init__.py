"""One host's agents as children of a supervisor, which a launcher drives through a pipe."""
