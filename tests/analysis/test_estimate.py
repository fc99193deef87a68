import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spdelib import Limit
from spdelib._analysis.estimate import Estimate, plus_minus


def test_the_interval_is_students():
    estimate = Estimate.of([1, 2, 3, 4, 5])
    half = 2.776445 * math.sqrt(0.5)
    assert estimate.interval == pytest.approx((3 - half, 3 + half))
    assert Estimate(3, 0, 5, bias=0.5).interval == (2.5, 3.5)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.935168, 0.00013, "0.93517 ± 0.00013"),
        (0.935168, 0.0007, "0.9352 ± 0.0007"),
        (3.61e-6, 8e-7, "(3.6 ± 0.8)e-6"),
        (-1e-9, 0.05, "0.00 ± 0.05"),
        (0.5, math.inf, "0.5 ± ∞"),
    ],
)
def test_only_supported_digits_are_shown(value, error, text):
    assert plus_minus(value, error) == text


@given(st.floats(-1e9, 1e9), st.floats(1e-6, 1e6))
def test_printing_moves_a_value_by_a_small_part_of_its_error(value, error):
    pair, _, exponent = plus_minus(value, error).partition("e")
    shown, shown_error = (
        float(f"{part}e{exponent or 0}") for part in pair.strip("()").split(" ± ")
    )
    assert abs(shown - value) <= 0.3 * error and shown_error == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize("kind", [Estimate, Limit])
def test_an_estimate_serves_as_a_number(kind):
    e = kind(0.90126, 0.002, 100)
    assert f"{e:.3f} {e:.1e} {e:.0%} {e:+8.2f}" == "0.901 9.0e-01 90%    +0.90"
    assert (f"{e}", f"{e:>30}") == (str(e), str(e).rjust(30))
    assert (float(e), round(e, 2), round(e), math.exp(e)) == (0.90126, 0.9, 1, math.exp(0.90126))
    assert 0.9 < e <= 1 and abs(e - 1) < 0.1 and not abs(0.5 - e) < 0.4
    scaled = (1 - np.float64(3) * e) / 2 + 1
    assert (scaled.value, scaled.stderr) == pytest.approx((0.14811, 0.003))
    with pytest.raises(TypeError, match="noise that they share"):
        e - e
    with pytest.raises(ValueError, match="confidence = 95"):
        e.margin(95)
