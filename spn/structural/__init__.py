"""What follows from the shape of a net: invariants, bounds, dead transitions and deadlocks."""
