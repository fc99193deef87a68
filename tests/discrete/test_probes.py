"""A subclass of `Probe` is recorded like phi, and cannot spoil a run in silence."""

from dataclasses import dataclass

import numpy as np
import pytest

import spdelib as sp
from spdelib._analysis.settings import Settings
from spdelib._discrete.probes import Probe

FIRST_LEVEL = ((0, 1.0),)


def recorded(probe, **options):
    """At t = 1/8 under the heat equation, from the coefficients 1 and 2."""
    settings = Settings(3, 0, 1, "double", options)
    level = settings.level(sp.Problem(q=0, u0=[1, 2]), 2, 2**-4, "ee")
    return settings.moments(settings.job([level], [2], "r", [probe])).mean.item()


@dataclass(frozen=True)
class Mode(Probe):
    mode: int = 0

    def measure(self, phis, state):
        return state(0)[:, self.mode]


def test_the_fields_of_a_probe_enter_the_key_of_a_checkpoint(tmp_path):
    for i in (1, 2):
        found = recorded(Mode(FIRST_LEVEL, mode=i - 1), checkpoint=tmp_path)
        assert found == pytest.approx(i * np.exp(-((i * np.pi) ** 2) / 8))


@pytest.mark.parametrize(
    "measure, message",
    [(lambda y: y.max(), "a number for each sample"), (lambda y: np.negative(y, y), "read-only")],
)
def test_a_slip_in_measure_is_an_error(measure, message):
    kind = type("Slip", (Probe,), {"measure": lambda self, phis, state: measure(state(0))})
    with pytest.raises(ValueError, match=message):
        recorded(kind(FIRST_LEVEL))
