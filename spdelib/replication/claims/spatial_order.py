"""The claims of notebook 02, on the order in n, and our stored run of the paper's Figure 1a."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from ...display.notebook import PAPER, Run
from .. import paper, verdicts
from ..comparison import listing
from ._judge import Judge, Problems, Tables

STATED_ORDERS = {noise: 2 * beta for noise, beta in paper.BETA.items()}
STORE = Path(__file__).parents[1] / "printed"


def stored(T: float) -> dict[str, pd.DataFrame]:
    """Return our stored errors at the parameters of Figure 1a, by noise, for T = 2 or T = 20.

    `make figure1a` writes the files. Their format 1 is JSON with the run's "parameters", its
    "table" by column, and that table's "attrs".
    """
    tables = {}
    for noise in paper.NOISES:
        record = json.loads((STORE / f"figure1a_{noise}.json").read_text("utf-8"))
        if T not in record["parameters"]["T"]:
            raise ValueError(f"T = {T} was not stored; choose from {record['parameters']['T']}")
        table = pd.DataFrame(record["table"])
        tables[noise] = table[table["T"] == T].drop(columns="T").reset_index(drop=True)
        tables[noise].attrs = record["attrs"]
    return tables


def judge(
    run: Run,
    problems: Problems,
    phi: Any,
    *,
    ee: Tables,
    aee: Tables,
    printed: Tables | None = None,
) -> None:
    """Record the claims that the weak order in n is 2 beta.

    `ee` and `aee` have the errors of these schemes by noise. `printed` has those of the stored run
    to T = 20.
    """
    judge = Judge(run, problems, phi)
    judge.expect_tables(ee)
    judge.expect_tables(aee)
    comparable = (sorted(run.ns), run.n_ref, run.tau) == (paper.NS, 1024, 2**-20)
    fits = {noise: verdicts.order(table) for noise, table in ee.items()}
    verdict = verdicts.printed_orders(fits, STATED_ORDERS, comparable and run.T >= paper.SETTLED)
    stated = listing(STATED_ORDERS)
    judge.claim("Figure 1a: order in n", PAPER, stated, listing(fits), verdict, "figure1a")
    if printed:
        fits = {noise: verdicts.order(table) for noise, table in printed.items()}
        here = f"{listing(fits)}; stored with the library, and not computed in this run"
        verdict = verdicts.printed_orders(fits, STATED_ORDERS, comparable=True)
        judge.claim("Figure 1a: stored run to T = 20", PAPER, stated, here, verdict, "printed")
    fits = {noise: verdicts.order(table) for noise, table in aee.items()}
    verdict = verdicts.orders(fits, STATED_ORDERS)
    judge.claim(
        "Order in n, with aee", f"{PAPER}, Theorem 3.7", stated, listing(fits), verdict, "aee"
    )
