"""Pickle some jobs with their levels, and the means that they give, under a release.

Unpack `git archive COMMIT spdelib` into a folder, and with that folder as PYTHONPATH run
`python record.py COMMIT.pickle`. The jobs are those that the public functions make.
"""

import pickle
import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import spdelib as sp
from spdelib import ensemble
from spdelib.job import Job, Level, Probe

RUN = {"n": 3, "tau": 0.125, "T": 0.5, "samples": 4}
SINE, STEPS = sp.Problem("1 + sin(u)", "1/i", "x"), [0.25, 0.125]
CALLS = {
    "plain": lambda: sp.time_average(SINE, "exp(-r^2)", **RUN, tamed=True),
    "study": lambda: sp.temporal_errors(SINE, "r", 3, STEPS, 2**-4, 0.5, 4, scheme="aee"),
    "callables": lambda: sp.expectation(sp.Problem(np.sin, np.reciprocal, np.cos), "r", **RUN),
}
SINCE_472AA3C = {
    "g": lambda: sp.expectation(sp.Problem(q=np.reciprocal, g=3), "u(0.5)", **RUN),
    "covariance": lambda: sp.expectation(sp.Problem(covariance=np.minimum), "r", **RUN),
    "jump": lambda: sp.expectation(sp.Problem("t*(x < 0.5) - u", g="cos(u)"), "max(u)", **RUN),
}
SINCE_D53C985 = {
    "start": lambda: sp.expectation(
        sp.Problem("(t < 0.75) + abs(u)"), "r", **RUN | {"T": 1}, start=sp.simulate(SINE, **RUN)
    ),
    "implicit": lambda: sp.expectation(
        sp.Problem("-u^3", covariance=np.minimum), "r", **RUN, scheme="implicit"
    ),
}


def job_of(call):
    with mock.patch.object(ensemble, "records", wraps=ensemble.records) as records:
        call()
    return next(one.args[0] for one in records.call_args_list if one.args[0].probes)


if __name__ == "__main__":
    commit = Path(sys.argv[1]).stem
    calls = CALLS | (SINCE_472AA3C if commit != "04ce571" else {})
    calls |= SINCE_D53C985 if commit == "d53c985" else {}
    jobs = {name: job_of(call) for name, call in calls.items()}
    by_hand = replace(Level(SINE, 2, 0.25, sp.SCHEMES["lie"]), tail=0.5)
    jobs["tail"] = Job([by_hand], 0.25, [2], 4, 1, "double", jobs["plain"].phis, [Probe(((0, 1),))])
    found = {
        k: (pickle.dumps(job), ensemble.moments(job, 1, {}).mean.tolist())
        for k, job in jobs.items()
    }
    Path(sys.argv[1]).write_bytes(pickle.dumps(found))
