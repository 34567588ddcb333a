"""Integration of an exact solution over the uncertain parameters."""
