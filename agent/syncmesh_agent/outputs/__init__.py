"""How the software beside a node gets its offset."""
