"""The kernel knows no net. It is Python that numba compiles once per install, in the process of `build`."""
