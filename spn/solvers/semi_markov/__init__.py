"""Semi-Markov processes: nets with general delays or rates in age, whose clocks all restart at each firing."""
