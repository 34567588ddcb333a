import math

import pytest

from spn.reporting.numbers import margin, number, rounded


@pytest.mark.parametrize(
    ("value", "brief", "padded"),
    [
        (0.25, "0.25", "0.2500"),
        (1200.0, "1200", "1200"),
        (1200.4, "1200", "1200"),
        (2e7, "2e7", "20000000"),
        (1.2e-10, "1.2e-10", "1.200e-10"),
        (-0.0, "0", "0"),
        (-math.inf, "-inf", "-inf"),
        (math.nan, "-", "-"),
    ],
)
def test_four_significant_digits(value, brief, padded):
    assert (number(value, 4), number(value, 4, keep_zeros=True)) == (brief, padded)


def test_an_estimate_has_the_digits_that_its_interval_warrants():
    assert (rounded(1.23456e-9, 1.2e-9, 1.3e-9), margin(1.23456e-9, 1.2e-9, 1.3e-9)) == ("1.235e-9", "± 6.5e-11")
    assert rounded(1 - 7e-9, 1 - 8e-9, 1 - 6e-9) == rounded(*[1 - 7e-9] * 3) == "0.999999993"
