"""Central solvers, Fisher information, network design and sweeps."""
