from pathlib import Path

import numpy as np

CASES = Path(__file__).parent / "cases"


def assert_solved(estimate, expected, rtol=1e-6):
    """Within `rtol` of the curve's peak, and within the error that the solver claims."""
    expected = np.broadcast_to(np.asarray(expected, dtype=float), estimate.value.shape)
    miss = np.abs(estimate.value - expected)
    assert (miss <= rtol * np.abs(expected).max()).all(), (estimate.value, expected)
    assert (miss <= 2 * estimate.stderr + 1e-14 * np.abs(expected)).all(), (miss, estimate.stderr)
