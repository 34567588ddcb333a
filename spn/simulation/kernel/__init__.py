"""The generic kernel: Python that numba compiles once per install. Only `build` imports it, in a process of its own."""
