"""The reachable markings of a net, and the firings between them."""
