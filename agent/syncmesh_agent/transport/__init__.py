"""How messages reach a neighbour."""
