"""Solutions of the weld models from the independent solver in weld_solver.py, and a check against them."""

import numpy as np

import spn
from spn_nets import examples

STATES = "SMCDLR"
WELD = {
    5: (0.2113677, 0.7856375, 3.219895e-4, 2.294457e-3, 3.723236e-4, 6.03077e-6),
    10: (7.932158e-3, 0.9880582, 7.415879e-4, 2.240733e-3, 9.349091e-4, 9.242028e-5),
    80: (3.591898e-3, 0.9958324, 2.746913e-4, 7.853130e-5, 1.243621e-5, 2.100198e-4),
}
# (the sd of the stress, the sd of the temperature, the time) -> (the probabilities, their relative rounding)
UNCERTAIN = {
    (0, 1, 80): ((3.49788e-3, 0.995927, 2.74305e-4, 7.84214e-5, 1.24291e-5, 2.10063e-4), 1e-5),
    (1, 0, 80): ((3.49480e-3, 0.995930, 2.74292e-4, 7.84172e-5, 1.24288e-5, 2.10065e-4), 1e-5),
    (0, 10, 5): ((0.24829, 0.74855, 3.4448e-4, 2.3556e-3, 4.4780e-4, 7.719e-6), 1e-4),
}
SHOCKS = {  # delta -> the probabilities at t = 80, and that of a rupture by an extreme shock
    1e-4: (1.123017e-2, 0.9661293, 6.385518e-3, 7.348890e-3, 2.301899e-3, 6.604265e-3, 4.501220e-3),
    0: (1.130294e-2, 0.9704280, 6.428848e-3, 7.408943e-3, 2.320446e-3, 2.110787e-3, 0),
}
SHOCK_GRID = {"delta": [1e-4, 1.5e-4, 2e-4], "epsilon": [0.2, 0.3, 0.4]}
RELIABILITY = [[0.993856, 0.993396, 0.992792], [0.991582, 0.991163, 0.990614], [0.989318, 0.988940, 0.988445]]


def example(name, **values):
    return spn.load(examples()[name]).with_values(values)


def assert_probabilities(found, solved, runs, errors=4):
    """Within `errors` standard errors of the true probabilities."""
    solved = np.asarray(solved)
    assert (np.abs(np.asarray(found) - solved) <= errors * np.sqrt(solved * (1 - solved) / runs)).all(), (found, solved)


def states(result, time_index=-1):
    return [result[state].value[time_index] for state in STATES]
