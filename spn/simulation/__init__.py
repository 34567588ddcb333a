"""Monte Carlo simulation on the compiled kernel."""
