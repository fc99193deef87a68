"""Time this code beside a release, in CPU seconds on one core: `make benchmark-release`.

The release is taken from the git history. For each case, one process of each version first makes a
small call that does the imports. The two then take turns on the same seeds, as a shared machine
changes its pace. Each seed keeps its least time, and the table has the mean over the seeds. An
import is timed in a new process each time.
"""

import argparse
import compileall
import contextlib
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from spdelib._engine.choice import ENGINES
from spdelib.display.tables import Table

ROOT, RELEASES = Path(__file__).parents[1], ("04ce571", "472aa3c", "d53c985")
SEEDS = 5  # for a limit. Plain steps do the same work under any seed, so they take one.
PATIENCE = 15  # A case gets further rounds until it has taken so many seconds.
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
CASES = {
    "cosine": limit(COSINE, 1e-4),
    "two-wells": limit(WELLS, 3e-4),
    "tilted": limit('"8*(u - u^3) + 2"', 3e-4, '"sin(r)"'),
    "callable-phi": limit(COSINE, 2e-4, "lambda y: y[:, 0]**2"),
    "plane": limit('"25*(u - u^3)", "20/lam", dim=2', 1e-3),
    "trace-class": limit(f'{WELLS}, "i^-1.005"', 1e-3),
    "paper-1e-3": limit(PAPER, 1e-3),
    "paper-1e-4": limit(PAPER, 1e-4),
    "affine": limit('"1 + 2*u"', 1e-4),
    "loose-wells": limit(WELLS, 2e-2),
    "indicator": limit(PAPER, 3e-3, '"r > 0.3"'),
    "step-100": steps(100, 3000, "double"),
    "step-100-mixed": steps(100, 5000, "mixed"),
    "step-1024-mixed": steps(1024, 500, "mixed"),
    "small": steps(16, 20_000, "double", 20),
    "eight-levels": FIGURE_1A,
    "figure-1a": FIGURE_1A.replace("2**-10", "2**-7"),
    "table-1": paper("time_average", "T=500"),
    "table-3": paper("spatial_errors", "[50], 100, 2**-5, 500"),
    "table-4": paper("temporal_errors", TABLE_4),
    "paper-1e-6": limit(PAPER, 1e-6),
    "two-wells-3e-5": limit(WELLS, 3e-5),
    "x-ends-integral": limit('"10*x*u - u^3", boundary=(-1, 1)', 1e-4, '"integral(u^4)"'),
}
TIGHT = list(CASES)[-3:]  # These would take too long under the first release.
IMPORTS = {
    "import": "import spdelib",
    "import-all": "from spdelib import *",
    "import-command": "import runpy; runpy.run_module('spdelib')",
    "first-call": f"import spdelib as sp; sp.expectation(sp.Problem({PAPER}), 'r', T=1)",
}
SERVER = """
import sys, time, warnings, spdelib as sp
warnings.simplefilter("ignore", UserWarning)
sp.ergodic_limit(sp.Problem("u"), "r", 0.1), sp.ergodic_limit(sp.Problem("sin(u)"), "r", 0.1)
for seed in map(int, sys.stdin):
    began = time.process_time()
    {call}
    print(time.process_time() - began, flush=True)
"""
ONCE = "import time; began = time.process_time()\n{call}\nprint(time.process_time() - began)"


@contextlib.contextmanager
def timer(folder: Path, name: str, engine: str) -> Iterator[Callable[[int], float]]:
    """Give a function that times a case for a seed, under the version in this folder."""
    settings = {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1", "SPDELIB_ENGINE": engine}
    command, env = [sys.executable, "-P", "-c"], os.environ | settings
    if name in IMPORTS:
        command.append(ONCE.format(call=IMPORTS[name]))
        yield lambda _: float(subprocess.check_output(command, env=env))
        return
    command.append(SERVER.format(call=CASES[name]))
    with subprocess.Popen(command, -1, None, subprocess.PIPE, subprocess.PIPE, env=env) as child:

        def seconds(seed: int) -> float:
            assert child.stdin and child.stdout
            child.stdin.write(b"%d\n" % seed)
            child.stdin.flush()
            return float(child.stdout.readline())

        yield seconds


def times(old: Path, name: str, engine: str, rounds: int | None) -> tuple[float, float]:
    """Return the seconds of a case now and under the release."""
    seeds = range(SEEDS if "limit" in CASES.get(name, "") else 1)
    least = [[math.inf for _ in seeds] for _ in range(2)]
    with timer(ROOT, name, engine) as now, timer(old, name, engine) as before:
        began = time.monotonic()
        for done in range(rounds or 100):
            if not rounds and done >= 3 and time.monotonic() > began + PATIENCE:
                break
            for seed in seeds:
                for k in (0, 1) if (done + seed) % 2 else (1, 0):
                    least[k][seed] = min(least[k][seed], (now, before)[k](seed))
    return statistics.mean(least[0]), statistics.mean(least[1])


def compare(
    names: list[str],
    release: str = RELEASES[0],
    engines: Sequence[str] = ("auto",),
    rounds: int | None = None,
) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", release, "spdelib"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        for place in (ROOT, Path(folder)):
            compileall.compile_dir(place / "spdelib", quiet=1)
        for name, engine in ((name, engine) for name in names for engine in engines):
            now, before = times(Path(folder), name, engine, rounds)
            rows.append({"case": name, "path": engine, "now": f"{now:.3g}"})
            rows[-1] |= {release: f"{before:.3g}", "times less": f"{before / now:.3g}"}
            print(*rows[-1].values(), sep=" | ", flush=True)
    print(Table(rows, "\nCPU seconds."))


if __name__ == "__main__":
    parser, every = argparse.ArgumentParser(description=__doc__), [*IMPORTS, *CASES]
    parser.add_argument("--cases", nargs="+", choices=every, default=every)
    parser.add_argument("--release", choices=RELEASES, default=RELEASES[-1])
    parser.add_argument("--engines", nargs="+", choices=ENGINES, default=["numpy", "compiled"])
    parser.add_argument("--rounds", type=int, help=f"by default 3, or as fit in {PATIENCE} seconds")
    given = parser.parse_args()
    compare(given.cases, given.release, given.engines, given.rounds)
