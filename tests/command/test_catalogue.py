import pytest
from conftest import SAMPLES

from spdelib._command import catalogue
from spdelib.replication import paper

YAML = "# café\nsamples: 1e3  # many\ntau: 1e-3\nns: [2, 4]\n"
JSON = '{\n// café\n"samples": 1e3, /* many */ "tau": 1e-3,\n\t"ns": [2, 4]\n}\n'


def planned(*words, profile="quick", files=(), **overrides):
    return {s.stem: v for s, v in catalogue.plan(words, profile, files, overrides).items()}


@pytest.mark.parametrize(
    "word", ["04_ee_vs_lie", "ee_vs_lie", "04", "4", "EE-vs-LIE", "04_ee_vs_lie.ipynb"]
)
def test_names_of_a_notebook(word):
    assert catalogue.find(word).stem == "04_ee_vs_lie"


@pytest.mark.parametrize("name", catalogue.shipped())
def test_every_notebook_explains_its_parameters(name):
    declared = catalogue.declared(catalogue.find(name))
    assert {"samples", "seed"} <= set(declared) and all(p.meaning for p in declared.values())


@pytest.mark.parametrize("text", [YAML, JSON], ids=["yaml", "json"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_parameter_file_in_any_encoding(tmp_path, text, newline, encoding):
    (tmp_path / "p").write_text(text, encoding, newline=newline)
    assert planned("02", files=[tmp_path / "p"]) == planned(
        "02", samples=1000, tau=0.001, ns=[2, 4]
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("seed: 1\nseed: 2", "twice"),
        ("", "samples: 100"),
        ("- 1", "samples: 100"),
        ("tau: [", "cannot read"),
        ("tau:", "tau = ''"),
        ("tau: 0,5", "comma"),
        ("format: 2", "format 2"),
        ("sample: 5", "did you mean samples"),
        ("ergodicty:\n  n: 5", "did you mean 01_ergodicity"),
        ("ergodicity:\n  ns: 5", "01_ergodicity has no parameter 'ns'"),
        ("tau: !!python/object/apply:os.getcwd []", "tau = "),
    ],
)
def test_a_bad_parameter_file_is_refused(tmp_path, text, cause):
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(ValueError, match=cause):
        planned("02", files=[tmp_path / "p.yaml"])


def test_the_stored_sample_of_format_1():
    plan = planned(files=[SAMPLES / "parameters-1.yaml"], seed="8")
    assert {(values["samples"], values["seed"]) for values in plan.values()} == {(1000, 8)}
    assert [plan["02_spatial_order"][name] for name in ("ns", "tau")] == [[2, 4, 8], 2**-10]
    assert [plan["07_your_own_equation"][name] for name in ("f", "tol", "tamed")] == [
        "u - u^3",
        1e-3,
        False,
    ]


def test_the_paper_profile_has_the_printed_parameters():
    _, _, tables, figure1a, figure1b, table4, *_ = planned(profile="paper").values()
    assert tables["times"] == tables["table3_times"] == [10, 20, 50, 100, 200, 500]
    assert [figure1a[name] for name in ("ns", "n_ref", "tau", "T")] == [paper.NS, 1024, 2**-20, 2]
    for values in (figure1b, table4):
        assert [values[name] for name in ("n", "tau_ref", "T", "samples")] == [100, 2**-15, 20, 100]


@pytest.mark.parametrize(
    ("word", "overrides", "cause"),
    [
        ("02", {"aee_tau": 0.3}, "aee_T = 20 and aee_tau = 0.3"),
        ("02", {"n_ref": 8}, "exceeds n_ref"),
        ("07", {"dim": 2}, "too rough"),
        ("07", {"phi": "u"}, "phi = "),
        ("07", {"phi": "u(2)"}, "point of the domain"),
        ("07", {"q": "1/i", "covariance": "1"}, "give one of them"),
        ("07", {"boundary": "robin"}, "neumann"),
    ],
)
def test_parameters_are_checked_against_each_other(word, overrides, cause):
    with pytest.raises(ValueError, match=cause):
        planned(word, **overrides)


def test_the_format_is_a_number(tmp_path):
    (tmp_path / "p.yaml").write_text("format: 1.0\nseed: 3")
    assert planned("02", files=[tmp_path / "p.yaml"]) == planned("02", seed=3)
