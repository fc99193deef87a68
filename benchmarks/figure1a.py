"""Run the paper's Figure 1a as printed, to T = 20, and store it for notebook 02.

Each noise is a part of its own, with a file of its own. A part that is stopped resumes from its
checkpoints when the same command is given again.
"""

from __future__ import annotations

import argparse
import json
import platform
import time
from datetime import UTC, datetime
from pathlib import Path

import spdelib as sp
from spdelib._command import origin
from spdelib.replication import paper
from spdelib.replication.claims.spatial_order import STORE as STORE

PARAMETERS = {
    "ns": paper.NS,
    "n_ref": 1024,
    "tau": 2**-20,
    "T": [2, 20],  # both times come from the same paths
    "samples": paper.SAMPLES,
    "seed": 0,
    "precision": "mixed",
}


def run(noise: str, checkpoint: Path, workers: int | None) -> None:
    problem = paper.examples()[noise]
    source, began = origin.describe(STORE), time.perf_counter()
    options = {**PARAMETERS, "checkpoint": checkpoint, "workers": workers}
    table = sp.spatial_errors(problem, paper.PHI, **options)  # type: ignore[call-overload]
    record = {
        "format": 1,
        "parameters": PARAMETERS,
        "commit": source["commit"],
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds_since_last_start": round(time.perf_counter() - began),
        "processor_seconds_since_last_start": round(time.process_time()),
        "machine": f"{platform.system()} {platform.machine()}",
        "table": table.to_dict("list"),
        "attrs": table.attrs,
    }
    STORE.mkdir(exist_ok=True)
    (STORE / f"figure1a_{noise}.json").write_text(json.dumps(record, indent=1) + "\n")
    print(table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--noise", choices=paper.NOISES, help="one part; by default both in turn")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--checkpoint", type=Path, default=Path("results/.figure1a"))
    given = parser.parse_args()
    for name in [given.noise] if given.noise else paper.NOISES:
        run(name, given.checkpoint, given.workers)
