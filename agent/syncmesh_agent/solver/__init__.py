"""One solve over a fixed graph: the tree, the bound and the schedules. No I/O and no clock."""
