"""Time this code beside a release, in CPU seconds on one core: `make benchmark-release`.

Each case runs in a new process under each version, after a small call that does the imports. The
release is taken from the git history.
"""

from __future__ import annotations

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from spdelib.display.tables import Table

ROOT, RELEASES = Path(__file__).parents[1], ("04ce571", "472aa3c")
PAPER, WELLS, COSINE = '"1 + u + sin(u)"', '"15*(u - u^3)"', '"5*cos(3*u)"'


def limit(problem: str, tol: float, phi: str = '"exp(-r^2)"') -> str:
    return f"sp.ergodic_limit(sp.Problem({problem}), {phi}, {tol}, seed=seed, workers=1)"


def steps(n: int, count: int, precision: str, samples: int = 100) -> str:
    sizes = (
        f"{n}, 2**-24, {count} * 2**-24, {samples}, seed=seed, workers=1, precision={precision!r}"
    )
    return f"sp.simulate(sp.Problem({PAPER}), {sizes})"


def paper(function: str, arguments: str) -> str:
    return f"sp.{function}(sp.Problem({PAPER}), 'exp(-r^2)', {arguments}, seed=seed, workers=1)"


TABLE_4 = "100, [2**-k for k in range(5, 11)], 2**-15, 2, scheme=['ee', 'lie']"
FIGURE_1A = (
    f"sp.spatial_errors(sp.Problem({PAPER}), 'exp(-r^2)', [2, 4, 8, 16, 32, 64, 128], 1024, "
    "2**-20, 2**-10, 100, seed=seed, workers=1, precision='mixed')"
)
# A call, and how many seeds the release gets; this code gets at least five.
CASES = {
    "cosine": (limit(COSINE, 1e-4), 1),
    "two-wells": (limit(WELLS, 3e-4), 1),
    "tilted": (limit('"8*(u - u^3) + 2"', 3e-4, '"sin(r)"'), 1),
    "callable-phi": (limit(COSINE, 2e-4, "lambda y: y[:, 0]**2"), 1),
    "plane": (limit('"25*(u - u^3)", "20/lam", dim=2', 1e-3), 1),
    "trace-class": (limit(f'{WELLS}, "i^-1.005"', 1e-3), 1),
    "paper-1e-3": (limit(PAPER, 1e-3), 5),
    "paper-1e-4": (limit(PAPER, 1e-4), 5),
    "affine": (limit('"1 + 2*u"', 1e-4), 5),
    "loose-wells": (limit(WELLS, 2e-2), 5),
    "indicator": (limit(PAPER, 3e-3, '"r > 0.3"'), 5),
    "step-100": (steps(100, 3000, "double"), 5),
    "step-100-mixed": (steps(100, 5000, "mixed"), 5),
    "step-1024-mixed": (steps(1024, 500, "mixed"), 5),
    "small": (steps(16, 20_000, "double", 20), 5),
    "eight-levels": (FIGURE_1A, 5),
    "figure-1a": (FIGURE_1A.replace("2**-10", "2**-7"), 3),
    "table-1": (paper("time_average", "T=500"), 5),
    "table-3": (paper("spatial_errors", "[50], 100, 2**-5, 500"), 5),
    "table-4": (paper("temporal_errors", TABLE_4), 5),
    "paper-1e-6": (limit(PAPER, 1e-6), 5),
    "two-wells-3e-5": (limit(WELLS, 3e-5), 5),
    "x-ends-integral": (limit('"10*x*u - u^3", boundary=(-1, 1)', 1e-4, '"integral(u^4)"'), 5),
}
TIGHT = list(CASES)[-3:]  # too dear for the first release
PROGRAM = """
import time, warnings, spdelib as sp
warnings.simplefilter("ignore", UserWarning)
sp.ergodic_limit(sp.Problem("u"), "r", 0.1), sp.ergodic_limit(sp.Problem("sin(u)"), "r", 0.1)
for seed in range({seeds}):
    began = time.process_time()
    {call}
    print(time.process_time() - began)
"""


def seconds(folder: Path, call: str, seeds: int) -> float:
    """The mean over seeds; for plain steps, which do the same work each time, the least."""
    environment = os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", "-c", PROGRAM.format(call=call, seeds=seeds)]
    times = map(float, subprocess.check_output(command, env=environment).split())
    return min(times) if "limit" not in call else statistics.mean(times)


def compare(names: list[str], release: str = RELEASES[0]) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", release, "spdelib"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        for name in names:
            call, seeds = CASES[name]
            now = seconds(ROOT, call, 5)
            before = seconds(Path(folder), call, seeds)
            if "limit" not in call:  # a shared machine changes its pace, so take turns
                now = min(now, seconds(ROOT, call, seeds))
                before = min(before, seconds(Path(folder), call, seeds))
            rows.append({"case": name, "now": f"{now:.3g}"})
            rows[-1] |= {release: f"{before:.3g}", "times less": f"{before / now:.3g}"}
            print(*rows[-1].values(), sep=" | ", flush=True)
    print(Table(rows, "\nCPU seconds."))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--release", choices=RELEASES, default=RELEASES[-1])
    given = parser.parse_args()
    compare(given.cases, given.release)
