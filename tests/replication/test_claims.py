"""A verdict is its rule's, a claim says whose it is, and an edited experiment is not judged."""

import ast
import functools
import json
import re
import warnings

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, SAMPLES, agrees

import spdelib as sp
from spdelib import Estimate
from spdelib._command import catalogue
from spdelib.display.notebook import OURS, PAPER, Run
from spdelib.replication import paper, sliders, verdicts
from spdelib.replication.claims import ee_vs_lie, ergodicity, gallery, spatial_order
from spdelib.replication.claims._judge import Judge
from spdelib.replication.closed_form import linear_errors

SHIPPED = {source.stem.split("_")[0]: source for source in catalogue.shipped().values()}
CLAIMS = ROOT / "spdelib" / "replication" / "claims"

SLOW = "sp.ergodic_limit(crossing"  # a minute whatever the sizes; nbval runs that cell

F, PHI = ('"1 + u + sin(u)"', '"1 + u + cos(u)"'), ('Phi = "exp(-r^2)"', 'Phi = "r^2"')
#: Edits of the code that defines a notebook's equation or its test function.
EDITS = {
    **dict.fromkeys(["00", "00b", "01", "02", "03", "04", "05", "09"], [F, PHI, ("1.005", "1.5")]),
    "06": [F, PHI, ("s=1.55", "s=2")],
    "08": [F, PHI, ("q=1", "q=2")],
    "12": [F, PHI],
    "11": [("15*(u - u^3)", "10*(u - u^3)"), PHI],
}
#: Edits further down, of an experiment that has an equation or a test function of its own.
LATER = {
    "01": [('"sin(r)"', '"r"'), ("pi*(1 - x)/2", "x"), ("y**2 @ lam", "y**4 @ lam")],
    "02": [("problem, Phi, **study", 'problem, "r^2", **study')],
    "04": [("problem, Phi, **study", 'problem, "r^2", **study'), ("(problem, Phi", "(trace, Phi")],
    "05": [("5*cos(3*u)", "u")],
    "08": [("15*(u - u^3)", "u - u^3"), ("sp.measure(white, n, tau", "sp.measure(trace, n, tau")],
    "12": [("q=0.05)", "q=0.5)")],
    "09": [("f=0", "f=1")],
    "10": [F, ("lam^0.75", "lam^0.8"), ('mobility="lam"', 'mobility="2*lam"')],
}


@pytest.fixture(autouse=True)
def one_process(monkeypatch):
    monkeypatch.setenv("SPDELIB_WORKERS", "1")
    monkeypatch.setenv("SPDELIB_ENGINE", "numpy")
    monkeypatch.setattr(Run, "figure", lambda *_: plt.close("all"))  # nbval draws them
    with warnings.catch_warnings(), plt.rc_context():  # which also undo what a notebook sets
        warnings.simplefilter("default")
        yield


@functools.cache
def least():
    return catalogue.plan([], "quick", [SAMPLES / "smallest.yaml"], {})


def execute(source, given=None, edit=("", "")):
    """The names of a notebook, run in this process with the least sizes but for those given."""
    names = {"__name__": "__main__"}
    for cell in catalogue.read(source).cells:
        if cell.cell_type == "code" and SLOW not in cell.source:
            exec(cell.source.replace(*edit), names)
            if "parameters" in cell.metadata.get("tags", []):
                names.update(least()[source] | (given or {}))
    return names


def judged(run):
    return {name: claim["verdict"] for name, claim in run.claims.items()}


def judged_after(source, edit, names):
    """The verdicts, once the cell that an edit changes and the last cell are run again."""
    cells = [cell.source for cell in catalogue.read(source).cells if cell.cell_type == "code"]
    names, changed = dict(names), next(code for code in cells if edit[0] in code)
    names["run"].claims = {}
    exec(changed.replace(*edit), names)
    exec(cells[-1], names)
    return judged(names["run"])


@pytest.mark.slow
@pytest.mark.parametrize("number", SHIPPED)
def test_a_notebook_runs_with_one_sample_and_does_not_judge_an_edit(number):
    names = execute(SHIPPED[number])
    claims = names["run"].claims
    for name, claim in claims.items():
        assert claim["whose"] and claim["verdict"] in verdicts.MEANINGS
        assert "reproduce" not in claim["verdict"] or "stored" in name
        assert "not the claim's" not in claim["here"]
    assert claims
    for edit in EDITS.get(number, []) + LATER.get(number, []):
        assert set(judged_after(SHIPPED[number], edit, names).values()) == {verdicts.OTHER}, edit


def table_4(phi, ee, lie, /, **origin):
    """The verdicts on errors that are these columns of the paper's Table 4."""
    taus = paper.table4("white", "ee")["tau"].tolist()
    run, errors = Run(n=100, taus=taus, tau_ref=2**-15, T=20, aee_taus=taus), {}
    for k in paper.NOISES:
        columns = {"ee": ee, "lie": lie, "aee": "ee"}
        errors[k] = pd.concat(paper.table4(k, c).assign(scheme=s) for s, c in columns.items())
        errors[k]["stderr"], errors[k].attrs = 1e-4, {"samples": 100, "independent": True}
        errors[k].attrs |= origin
    ee_vs_lie.judge(run, paper.examples(), phi, errors=errors, with_aee=errors)
    return list(judged(run).values())[:3]


def test_table_4_at_the_printed_parameters():
    assert table_4("exp(-r**2)", "ee", "lie") == [verdicts.YES] * 3
    assert table_4(paper.PHI, "lie", "ee") == [verdicts.NO] * 3
    assert table_4("r^2", "lie", "ee") == [verdicts.OTHER] * 3
    assert table_4(paper.PHI, "lie", "ee", phi="r^2") == [verdicts.OTHER] * 3


#: LIE with 2^j steps over T = 20, for j = 5 to 10 and f = 1 + 2u, from a separate implementation.
LONGER = {
    "white": [0.06855, 0.05947, 0.04815, 0.03645, 0.02610, 0.01786],
    "trace": [0.05188, 0.04340, 0.03310, 0.02293, 0.01463, 0.00874],
}


@pytest.mark.parametrize("noise", LONGER)
def test_the_closed_form_of_lie_at_20_times_the_step(noise):
    steps, problem = 20 / 2.0 ** np.arange(5, 11), paper.examples()[noise]
    table = linear_errors(problem, "tau", steps, {"tau": 20 / 2**15}, n=100, scheme="lie")
    np.testing.assert_allclose(table["error"], LONGER[noise], atol=1e-5)


@pytest.mark.parametrize(("factor", "fits"), [(14, False), (15, True), (27, True), (28, False)])
def test_the_range_of_factors_that_chapter_4_quotes(factor, fits):
    stored, gaps = pd.read_csv(ROOT / "figures" / "04_ee_vs_lie" / "longer_steps.csv"), []
    for noise, rows in stored.groupby("noise"):
        steps, finest = factor * rows["τ as stated"].to_numpy(), {"tau": factor / 2**15}
        table = linear_errors(paper.examples()[noise], "tau", steps, finest, n=100, scheme="lie")
        gaps += list(abs(table["error"].to_numpy() - rows["lie paper"]) / rows["lie stderr"])
    assert len(gaps) == 12 and (max(gaps) < 2) == fits


def test_the_slopes_that_chapter_8_quotes_for_trace_class_noise():
    tangent = paper.examples()["trace"].replace(f="1 + 2*u")
    means = [sp.exact.law(tangent, 2**k, 4.0**-k).expectation(paper.PHI) for k in range(2, 11)]
    errors = np.array(means) - sp.exact.law(tangent).expectation(paper.PHI)
    slopes = np.log2(errors[:-1] / errors[1:]) / 2
    assert slopes[[0, 1, 2, -1]].round(2).tolist() == [0.69, 0.81, 0.85, 0.93]


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "verdict"), [(20, verdicts.YES), (8, verdicts.NO)])
def test_only_the_right_factor_gives_the_printed_column_of_lie(factor, verdict):
    """The modes above 16 and the finest steps of the reference come from the closed form."""
    taus, longer = factor / 2.0 ** np.arange(5, 11), {}
    for noise, problem in paper.examples().items():
        study = dict(n=16, taus=taus, tau_ref=taus[-1] / 4, T=factor, scheme="lie")
        table = sp.temporal_errors(problem, paper.PHI, **study)
        whole, part = (
            linear_errors(problem, "tau", taus, {"tau": tau_ref}, n=n, scheme="lie")["error"]
            for n, tau_ref in [(100, factor / 2**15), (16, study["tau_ref"])]
        )
        cells = zip(taus / factor, table["error"] + whole - part, table["stderr"], strict=True)
        longer |= {(noise, tau, "lie"): Estimate(e, stderr, 100) for tau, e, stderr in cells}
    assert verdicts.agreement(longer, paper.TABLE4, True)[1] == verdict


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "tames", "middle"),
    [
        ({"f": "200 - u"}, False, 200 * (1 - 1 / np.cosh(0.5))),  # the steady state
        ({"f": "12*u", "u0": "10*sin(pi*x)", "q": 0}, False, 10 * np.exp(2 * (12 - np.pi**2))),
        ({"f": "-u^3", "u0": "50*sin(pi*x)"}, True, 0),
        ({"f": lambda u: 200 - u, "g": lambda u: 1 + 0 * u, "phi": lambda y: y[:, 0]}, False, 22.6),
    ],
)
def test_chapter_7_draws_the_readers_equation(given, tames, middle, capsys, monkeypatch):
    drawn = []
    monkeypatch.setattr(sliders, "vary", lambda draw, first, **_: drawn.append(draw(**first)))
    names = execute(SHIPPED["07"], {"n": 16, "tau": 2**-7, "T": 2, "tol": 0.1} | given)
    assert names["path"].values(0.5)[-1, 0] == pytest.approx(middle, rel=0.02, abs=2)
    assert ("tamed here" in capsys.readouterr().out) == tames
    assert drawn[0].axes[0].get_title().endswith("tamed") == tames
    assert names["run"].claims.popitem()[1]["verdict"] != verdicts.REFUTED
    assert [claim["whose"] for claim in names["run"].claims.values()] == ["yours"]


@pytest.mark.slow
def test_the_overview_runs_an_edited_f_by_hand_too():
    names = execute(SHIPPED["00"], edit=('f="1 + u + sin(u)"', 'f="5 - u^3"'))
    by_hand, library = names["by_hand"], names["library"]
    assert library.value < 0.85 and agrees(by_hand, library.value, slack=5 * library.stderr)


def test_tables_1_to_3_get_the_words_of_their_rules():
    """From the printed cells, with another start-up and a Galerkin difference of zero."""

    def as_ours(table, factor=1.0):
        return {cell: Estimate(factor * v, 1e-3 * v, 100) for cell, v in table.items()}

    third = dict(table3_n=50, table3_n_ref=100, table3_tau=2**-5, table3_tau_ref=2**-8)
    judge, cells = Judge(Run(n=100, tau=2**-6, **third), paper.examples()), as_ours(paper.TABLE3)
    temporal = {cell: e for cell, e in cells.items() if cell[2] == "temporal"}
    n_point = {cell: e for cell, e in cells.items() if cell[2] == "n-point"}
    start_up = as_ours(paper.STARTUP, 1.6)
    ergodicity.judge_averages(judge, as_ours(paper.TABLE1), as_ours(paper.TABLE2), start_up)
    ergodicity.judge_table3(judge, temporal, dict.fromkeys(n_point, Estimate(0, 0, 100)), n_point)
    assert {name: (c["whose"], c["verdict"]) for name, c in judge.run.claims.items()} == {
        "Table 1: limits": (PAPER, "reproduces"),
        "Table 2: limits": (PAPER, "reproduces"),
        "Table 1: start-up": (f"{OURS}, inferred from Table 1", "does not reproduce"),
        "Table 2: first column": (PAPER, "misprints"),
        "Table 3: temporal": (PAPER, "reproduces"),
        "Table 3: spatial": (PAPER, "does not reproduce"),
        "Table 3: spatial, as quadrature error": (OURS, "reproduces"),
    }


@pytest.mark.parametrize(
    ("name", "g", "phi", "verdict"),
    [
        ("Multiplicative", "0.4 * u", "r**2", verdicts.CONFIRMED),
        ("Multiplicative", "u", "r^2", verdicts.OTHER),
        ("Multiplicative", "0.4*u", "integral(u^4)", verdicts.OTHER),
        ("Mine", "u", "r", verdicts.CONFIRMED),
    ],
)
def test_an_edited_experiment_of_the_gallery(name, g, phi, verdict):
    run, paths = Run(), sp.simulate(sp.Problem(g=g, u0="sin(pi*x)"), 4, 0.25, 0.25, 1)
    gallery.check(run, name, paths, phi, "a mean", Estimate(1, 0.1, 100), 1)
    assert list(judged(run).values()) == [verdict]


@pytest.mark.parametrize("T", [2, 20])
def test_the_stored_figure_1a_is_the_printed_experiment(T):
    """The orders are those of a separate implementation's linearised law."""
    tables = spatial_order.stored(T)
    for noise, order in {"white": 1.13, "trace": 2.00}.items():
        record = json.loads((spatial_order.STORE / f"figure1a_{noise}.json").read_bytes())
        printed = {"ns": paper.NS, "n_ref": 1024, "tau": 2**-20, "samples": paper.SAMPLES}
        assert record["format"] == 1 and printed.items() <= record["parameters"].items()
        assert tables[noise].attrs["problem"] == repr(paper.examples()[noise])
        assert agrees(sp.fit_order(tables[noise]), order, slack=0.005)
    with pytest.raises(ValueError, match="T = 3 was not stored"):
        spatial_order.stored(3)


def test_no_chapter_chooses_or_renames_a_verdict():
    """Each claim's verdict is a call of a rule, or a name that only such calls are bound to."""

    def from_rule(node):
        if isinstance(node, ast.Subscript):
            return from_rule(node.value)
        if isinstance(node, ast.Tuple):
            return any(map(from_rule, node.elts))
        return isinstance(node, ast.Call) and ast.unparse(node.func).startswith("verdicts.")

    count = 0
    for path in CLAIMS.glob("[a-z]*.py"):
        text = path.read_text("utf-8")
        assert not re.search(r"run\.claim\b", text), path
        nodes = list(ast.walk(ast.parse(text)))
        for call in nodes:
            if isinstance(call, ast.Call) and ast.unparse(call.func).endswith("claim"):
                verdict, count = call.args[4], count + 1
                bound = [
                    node.value
                    for node in nodes
                    if isinstance(node, ast.Assign)
                    and ast.unparse(verdict) in ast.unparse(node.targets[0]).strip("()").split(", ")
                ]
                assert all(map(from_rule, bound or [verdict])), (path.name, call.lineno)
    assert count > 20


def stored_claims(number):
    """The rows of the verdict table in a notebook's stored outputs."""
    cells = nbformat.read(SHIPPED[number].with_suffix(".ipynb"), 4).cells
    output = next(cell for cell in cells if cell.source.endswith("run.verdict()")).outputs[-1]
    head, *rows = (re.split(r"  +", line) for line in output.data["text/plain"].splitlines()[1:])
    return [dict(zip(head, row, strict=True)) for row in rows]


@pytest.mark.parametrize("number", SHIPPED)
def test_stored_claims_have_their_owners_and_their_strength(number):
    for claim in stored_claims(number):
        if re.search("Contraction|converge|without sampling", claim["claim"] + claim["stated"]):
            assert claim["whose"] == OURS
        assert not re.search(";|yours", claim["whose"]), "one owner, and it is not the reader"
        if "closed form for" in claim["here"]:
            assert claim["verdict"] != verdicts.CONFIRMED


@pytest.mark.parametrize("source", SHIPPED.values(), ids=SHIPPED)
def test_prose_about_one_profile_names_both(source):
    """The same prose stands over the outputs of either."""
    (quick,), (full,) = (
        catalogue.plan([source.stem], profile, [], {}).values() for profile in ("quick", "paper")
    )
    prose = "\n\n".join(c.source for c in catalogue.read(source).cells if c.cell_type == "markdown")
    for paragraph in prose.split("\n\n") if quick != full else ():
        if re.search("defaults|profile", paragraph):
            assert "`quick`" in paragraph and "`paper`" in paragraph, paragraph
