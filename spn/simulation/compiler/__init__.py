"""Compiles a model to the tables and the machine code that the kernel runs."""
