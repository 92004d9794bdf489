"""Link estimates, and the present offset that a node draws from them. No I/O and no clock."""
