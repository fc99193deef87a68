"""The example and the printed numbers of the paper's Section 5.

Ziheng Chen, Siqing Gan and Xiaojie Wang, "A full-discrete exponential Euler approximation of the
invariant measure for parabolic stochastic partial differential equations".
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

import pandas as pd

from .._equation.problem import Problem

Cell = tuple[str, float, str]
"""The key of an entry in a table: the noise, the row (T or tau) and the column."""

F = "1 + u + sin(u)"
LINEARISED = "1 + 2*u"  # the linearisation of F at u = 0
#: The variances q of the two noises.
NOISES = {"white": "1", "trace": "i^-1.005"}
#: The regularity beta of each noise. The weak orders are beta in tau and 2 beta in n.
BETA = {"white": 0.5, "trace": 1.0}
#: The initial conditions of Table 1. The third is the sum of sin(i pi x)/i over all i.
STARTS = {"u0¹": "0", "u0²": "sqrt(2)*sin(pi*x)", "u0³": "pi*(1 - x)/2"}
PHI = "exp(-r^2)"
PHIS = {"exp(-r²)": PHI, "sin r": "sin(r)", "cos r": "cos(r)"}
SAMPLES = 100
TIMES = (10, 20, 50, 100, 200, 500)
NS = [2**i for i in range(1, 8)]  # the numbers of modes in Figure 1a
TAUS = [2.0**-j for j in range(12, 4, -1)]  # the steps in Figure 1b
#: From this time on, the law is practically that at T = 20, because the effect of the initial
#: condition has decayed by a factor of exp(-7.87 T) <= 1.5e-7.
SETTLED = 2


def examples(f: str = F, u0: str = STARTS["u0²"]) -> dict[str, Problem]:
    """Return the paper's equation with each of its two noises, by the name of the noise."""
    return {noise: Problem(f, q, u0) for noise, q in NOISES.items()}


def example_in(dim: int, noise: str) -> Problem:
    """Return the paper's equation on the unit square or cube.

    `noise` is "rough", for beta = 1/2, or "trace", for trace-class noise.
    """
    decay = dim / 2 + {"rough": -0.5, "trace": 0.05}[noise]
    u0 = "*".join(f"sqrt(2)*sin(pi*{axis})" for axis in "xyz"[:dim])
    return Problem(F, f"(lam/({dim}*pi^2))^-{decay:g}", u0, dim)


def _read_table(
    rows: Sequence[float], columns: Iterable[tuple[str, str]], text: str
) -> dict[Cell, float]:
    """Read a printed table, row by row. Each of the `columns` is a pair (noise, name)."""
    cells = zip(itertools.product(rows, columns), text.split(), strict=True)
    return {(noise, row, column): float(value) for (row, (noise, column)), value in cells}


TABLE1 = _read_table(
    TIMES,
    itertools.product(NOISES, STARTS),
    """
    0.93451  0.93095  0.93187  0.93828  0.93471  0.93563
    0.93553  0.93375  0.93421  0.93932  0.93753  0.93799
    0.93495  0.93424  0.93442  0.93875  0.93803  0.93821
    0.93506  0.93471  0.93480  0.93885  0.93850  0.93859
    0.93482  0.93465  0.93469  0.93862  0.93844  0.93848
    0.93523  0.93516  0.93518  0.93902  0.93895  0.93897
    """,
)
TABLE2 = _read_table(
    TIMES,
    itertools.product(NOISES, PHIS),
    """
    0.93059  0.22854  0.96248  0.93471  0.21735  0.96448
    0.93375  0.22412  0.96426  0.93753  0.21281  0.96627
    0.93424  0.22338  0.96463  0.93803  0.21207  0.96664
    0.93471  0.22260  0.96494  0.93850  0.21128  0.96695
    0.93465  0.22269  0.96492  0.93844  0.21138  0.96693
    0.93516  0.22176  0.96521  0.93859  0.21043  0.96723
    """,
)
#: The spatial column is named "n-point", because an n-point quadrature rule for f reproduces it.
TABLE3 = _read_table(
    TIMES,
    [(noise, column) for column in ("n-point", "temporal") for noise in NOISES],
    """
    0.0000043250  0.0000043352  0.0323918796  0.0236526091
    0.0000032528  0.0000032601  0.0325885619  0.0249577624
    0.0000030435  0.0000030462  0.0289957068  0.0218740569
    0.0000025270  0.0000025277  0.0349042067  0.0276291459
    0.0000035050  0.0000035119  0.0297790439  0.0226310914
    0.0000029597  0.0000029627  0.0347515849  0.0261828866
    """,
)
TABLE4 = _read_table(
    [2.0**-k for k in range(5, 11)],
    itertools.product(NOISES, ("ee", "lie")),
    """
    0.0458270571  0.0723812355  0.0270082268  0.0559207587
    0.0330721299  0.0623557903  0.0167672984  0.0466522564
    0.0227228795  0.0482236813  0.0094952116  0.0334350770
    0.0157090897  0.0364990864  0.0054211588  0.0230548773
    0.0106864989  0.0260774425  0.0030290821  0.0145068919
    0.0069976095  0.0180278780  0.0016330434  0.0088346321
    """,
)
#: The start-up constants c. Time averages from two initial conditions differ by about c/T, so c is
#: T times the difference between the column u0¹ of Table 1 and another column, in the first row.
STARTUP = {
    (noise, T, start): round(T * (TABLE1[noise, T, "u0¹"] - value), 4)
    for (noise, T, start), value in TABLE1.items()
    if TIMES[0] == T and start != "u0¹"
}


def table4(noise: str, scheme: str) -> pd.DataFrame:
    """Return a column of the paper's Table 4 as a table with the columns `tau` and `error`."""
    rows = [(tau, error) for (k, tau, s), error in TABLE4.items() if (k, s) == (noise, scheme)]
    return pd.DataFrame(rows, columns=["tau", "error"])


def misprints() -> dict[float, float]:
    """Return the entries of Table 2 that should repeat an entry of Table 1 but differ from it.

    The result maps each such value in Table 2 to the value in Table 1.
    """
    pairs = ((TABLE2[k, T, "exp(-r²)"], TABLE1[k, T, "u0²"]) for k in NOISES for T in TIMES)
    return {second: first for second, first in pairs if second != first}
