import io
import math

import numpy as np
import pandas as pd
import pytest
from conftest import PHI, agrees

import spdelib as sp
from spdelib.replication.comparison import estimates


@pytest.mark.parametrize("scheme", list(sp.SCHEMES))
def test_coupled_steps_keep_their_own_laws(scheme):
    problem, taus = sp.Problem("1 + 2u"), [0.25, 0.1875, 0.125]  # not all multiples of each other
    table = sp.temporal_errors(problem, PHI, 6, taus, 2**-6, 30, 400, 3, scheme=scheme)
    fine = sp.exact.law(problem, 6, 2**-6, scheme=scheme).expectation(PHI)
    for tau, error in estimates(table, "tau").items():
        assert agrees(error, sp.exact.law(problem, 6, tau, scheme=scheme).expectation(PHI) - fine)
    assert table["stderr"].max() < 6e-4


def test_exact_noise_is_merged_exactly():
    table = sp.temporal_errors(sp.Problem(), PHI, 8, [0.5, 0.125], 2**-6, 1, 4, scheme="aee")
    assert table["error"].abs().max() < 1e-14


@pytest.mark.parametrize(("dim", "q"), [(1, "1"), (2, "5/sqrt(lam)"), (3, "30/lam")])
def test_errors_in_each_dimension(dim, q):
    problem = sp.Problem("1 + 2u", q, dim=dim)

    def mean(n, tau):
        return sp.exact.law(problem, n, tau, 1, "lie").expectation(PHI)

    spatial = sp.spatial_errors(problem, PHI, [1, 2], 4, 2**-6, 1, 400, scheme="lie")
    temporal = sp.temporal_errors(problem, PHI, 4, 2**-4, 2**-6, 1, 400, scheme="lie")
    assert list(spatial) == ["n", "error", "stderr"] and list(temporal) == [
        "tau",
        "error",
        "stderr",
    ]
    found = [*estimates(spatial, "n").values(), *estimates(temporal, "tau").values()]
    for error, level in zip(found, [(1, 2**-6), (2, 2**-6), (4, 2**-4)], strict=True):
        assert agrees(error, mean(*level) - mean(4, 2**-6)) and not agrees(error, 0)


@pytest.mark.parametrize(("q", "temporal"), [("1", 0.0310), ("i^-1.005", 0.0230)])
def test_table_3(example, q, temporal):
    problem = example.replace(q=q)
    error = estimates(sp.temporal_errors(problem, PHI, 100, 2**-5, 2**-8, 20, 100, 2), "tau")[2**-5]
    assert agrees(error, temporal, slack=5e-5) and error.stderr < 4e-4
    levels = (problem, PHI, 50, 100, 2**-5, 20, 100, 2)
    assert sp.spatial_errors(*levels)["error"][0] == 0
    rule = estimates(sp.spatial_errors(*levels, projection="collocation"), "n")[50]
    assert agrees(rule, 3.6e-6, slack=5e-8) and not agrees(rule, 0)


@pytest.mark.parametrize(("q", "order"), [("1", 0.98), ("i^-1.005", 1.91)])
def test_the_spatial_order(example, q, order):
    table = sp.spatial_errors(
        example.replace(q=q), PHI, 2 ** np.arange(1, 8), 1024, 2**-5, 4, 20, 1, scheme="aee"
    )
    fit = sp.fit_order(table)
    assert agrees(fit, order, slack=0.01) and fit.stderr < 0.01


def test_a_fit_of_given_numbers():
    assert sp.fit_order(
        pd.DataFrame({"n": [2, 4, 8], "error": [-16, -4, -1]})
    ).value == pytest.approx(2)
    assert sp.fit_order(pd.DataFrame({"tau": [1, 2], "error": [1, -2]})).stderr == math.inf
    for errors in ([1.0], [1.0, 0.0]):
        with pytest.raises(ValueError, match="order"):
            sp.fit_order(pd.DataFrame({"n": range(1, len(errors) + 1), "error": errors}))


def test_errors_near_the_mixed_floor_are_flagged(example):
    with pytest.warns(sp.PrecisionWarning, match="use precision='double'"):
        sp.spatial_errors(
            example.replace(q="i^-6"), PHI, 32, 64, 2**-6, 1, 4, scheme="aee", precision="mixed"
        )


def test_a_table_that_lost_its_covariance_warns(example):
    table = sp.temporal_errors(example, PHI, 4, T=1, scheme_ref="etd2")
    merged = table.merge(pd.DataFrame({"tau": table["tau"].tolist(), "label": ["a", "b"]}))
    for copy in (merged, pd.read_csv(io.StringIO(table.to_csv()))):
        with pytest.warns(UserWarning, match="lost the covariance"):
            assert sp.fit_order(copy).value == pytest.approx(sp.fit_order(table).value)
