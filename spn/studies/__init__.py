"""Studies that call a solver many times."""
