"""The exact solvers, whose answers have no sampling noise."""
