"""The net as a hidden Markov model: fitting its parameters to readings, and inferring the state."""
