import pytest
from conftest import PHI

import spdelib as sp
from spdelib import Estimate
from spdelib._analysis import orders
from spdelib.replication import closed_form, paper, verdicts

CELL = ("white", 10, "u0¹")


@pytest.mark.parametrize(
    ("ours", "comparable", "verdict"),
    [
        (Estimate(1.04, 0.01, 100), True, verdicts.YES),
        (Estimate(1.06, 0.01, 100), True, verdicts.NO),
        (Estimate(1.02, 0.001, 10_000), True, verdicts.YES),  # the paper's own error is 0.01
        (Estimate(1.06, 0.01, 100), False, verdicts.OTHER),
        (Estimate(1.0, 0.01, 3), True, verdicts.OPEN),
        (Estimate(2.0, float("inf"), 100), True, verdicts.OPEN),
        (Estimate(0.0, 0.0, 100), True, verdicts.NO),
        (Estimate(1.0, 0.0, 100), True, verdicts.YES),
    ],
)
def test_agreement_with_a_printed_cell(ours, comparable, verdict):
    assert verdicts.agreement({CELL: ours}, {CELL: 1.0}, comparable)[1] == verdict


@pytest.mark.parametrize(
    ("fit", "verdict"),
    [
        (Estimate(0.58, 0.01, 100), verdicts.CONFIRMED),
        (Estimate(0.37, 0.007, 100), verdicts.NEAR),
        (Estimate(0.37, 0.05, 100), verdicts.CONFIRMED),  # its error bar reaches the order
        (Estimate(1, 0.01, 100), verdicts.REFUTED),
        (Estimate(0.5, 0.3, 100), verdicts.OPEN),
        (None, verdicts.OPEN),
    ],
)
def test_an_order_against_one_half(fit, verdict):
    assert verdicts.orders({"white": fit}, {"white": 0.5}) == verdict


def test_a_printed_cell_may_have_the_error_bar_of_another_run():
    ours, wider = {CELL: Estimate(1.1, 0.003, 100)}, {CELL: Estimate(1, 0.002, 400)}
    evidence = verdicts.agreement(ours, {CELL: 1.0}, True, like_printed=wider)[0]
    assert evidence.endswith("20.0 standard errors")  # 0.1 over the hypotenuse of 0.003 and 0.004


def test_ee_has_twice_the_error_of_lie_and_follows_only_its_own_closed_form(example):
    pair = ["ee", "lie"]
    table = sp.temporal_errors(
        example, PHI, 16, 2**-5, 2**-8, 11, 100, 1, scheme=pair, scheme_ref="etd2"
    )
    assert verdicts.exceeds(table, "ee", "lie") == verdicts.CONFIRMED
    assert verdicts.exceeds(table, "lie", "ee") == verdicts.REFUTED
    assert verdicts.ratio(table, "ee", "lie").value == pytest.approx(1.9, abs=0.15)
    rankings = [verdicts.printed_ranking([table], *order, True) for order in (pair, pair[::-1])]
    assert rankings == [verdicts.YES, verdicts.NO]
    forms = [closed_form.linear_errors(example, "tau", [2**-5], {}, n=16, scheme=s) for s in pair]
    found = [verdicts.follows(orders.rows_of_scheme(table, "ee"), form, 0.5, 0.5) for form in forms]
    assert found == [verdicts.LINEARISED, verdicts.REFUTED]


def test_the_misprints_of_table_2():
    assert paper.misprints() == {0.93059: 0.93095, 0.93859: 0.93895}
    found = [verdicts.repeated(pairs) for pairs in (paper.misprints(), {}, {0.93059: 0.93159})]
    assert found == [verdicts.MISPRINTS, verdicts.YES, verdicts.NO]


def test_a_part_with_linear_evidence_weakens_the_whole():
    assert verdicts.weakest([verdicts.CONFIRMED, verdicts.LINEARISED]) == verdicts.LINEARISED
    assert verdicts.weakest([verdicts.OPEN, verdicts.LINEARISED]) == verdicts.OPEN


@pytest.mark.parametrize(
    ("noise", "damped", "undamped"), [("white", 1.13, 0.98), ("trace", 2.00, 1.91)]
)
def test_closed_form_slopes_of_figure_1a(noise, damped, undamped):
    problem = paper.examples()[noise]
    tables = (
        closed_form.linear_errors(problem, "n", paper.NS, {"n": 1024}, tau=t)
        for t in (2**-20, None)
    )
    assert [closed_form.slope(table) for table in tables] == [damped, undamped]
