"""Links, membership and the wire format. No I/O and no clock."""
