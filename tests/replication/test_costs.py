"""What the notebooks' timings count."""

import time

import spdelib as sp
from spdelib import _checks
from spdelib.replication import costs


def test_the_price_of_a_step_leaves_out_the_checks_on_a_run(monkeypatch):
    """Here each check moves the clocks on by a year, which would be seconds for each mode-step."""
    checks = []
    monkeypatch.setattr(_checks, "ON_FINAL_STATES", [lambda run: checks.append(run) or []])
    for name in ("monotonic", "process_time"):
        clock = getattr(time, name)
        monkeypatch.setattr(time, name, lambda clock=clock: clock() + 3e7 * len(checks))
    price = costs.step_costs(sp.Problem("sin(u)"), ["lie"], 4)["lie"]
    assert checks
    assert 0 < price.value < 1e9
