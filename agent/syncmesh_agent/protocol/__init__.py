"""Messages, rounds, tree, stopping and membership: no I/O and no clock."""
