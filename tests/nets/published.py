"""Solutions of the weld models from an independent solver of the Markov renewal equations, and a check against them."""

import numpy as np

import spn
from spn_nets import examples

STATES = "SMCDLR"
WELD = {
    5: (0.2113677, 0.7856375, 3.219895e-4, 2.294457e-3, 3.723236e-4, 6.03077e-6),
    10: (7.932158e-3, 0.9880582, 7.415879e-4, 2.240733e-3, 9.349091e-4, 9.242028e-5),
    80: (3.591898e-3, 0.9958324, 2.746913e-4, 7.853130e-5, 1.243621e-5, 2.100198e-4),
}
RELIABILITY = [[0.993856, 0.993396, 0.992792], [0.991582, 0.991163, 0.990614], [0.989318, 0.988940, 0.988445]]


def example(name, **values):
    return spn.load(examples()[name]).with_values(values)


def assert_probabilities(found, solved, runs, errors=4):
    """Within `errors` standard errors of the true probabilities."""
    solved = np.asarray(solved)
    assert (np.abs(np.asarray(found) - solved) <= errors * np.sqrt(solved * (1 - solved) / runs)).all(), (found, solved)


def states(result, time_index=-1):
    return [result[state].value[time_index] for state in STATES]
