"""The kernel's second part is compiled when it is first needed."""
