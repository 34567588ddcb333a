"""What the solvers share that follow clocks from one marking to the next."""
