"""The figures. Series differ in marker and dash as well as colour, so they survive grey print."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from .._analysis.estimate import Estimate
from .._analysis.simulation import Paths
from ._error_plot import _reference

COLOURS = ("#00407a", "#d55e00", "#009e73", "#9a4a8c", "#b8960c", "#555555")
MARKERS = "os^Dv*"
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (1, 3)))
Series = Mapping[str, pd.DataFrame]
Panels = Mapping[str, Series]


def layout(titles: Sequence[str], height: float = 3.7) -> tuple[Figure, list[Axes]]:
    """A figure with a titled panel for each, two in a row."""
    columns = min(2, len(titles))
    rows = math.ceil(len(titles) / columns)
    figure = Figure(
        figsize=(4.7 * columns + 1.3 * (columns == 1), height * rows), layout="constrained"
    )
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(len(titles))]
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title({"white": "white noise", "trace": "trace-class noise"}.get(title, title))
    return figure, axes


def finish(figure: Figure, x: str, y: str) -> Figure:
    """Label the axes, and put one legend under all panels."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        ax.set(xlabel=x, ylabel=y)
        ax.grid(alpha=0.25)
        handles, labels = ax.get_legend_handles_labels()
        entries |= zip(labels, handles, strict=True)
    columns = 2 if len(figure.axes) == 1 or max(map(len, entries), default=0) > 36 else 3
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
    )
    figure.set_figheight(figure.get_figheight() + 0.22 * math.ceil(len(entries) / columns))
    return figure


def _bars(table: pd.DataFrame) -> np.ndarray:
    return np.nan_to_num(2 * table["stderr"].to_numpy(), posinf=0)


def convergence(
    panels: Panels,
    orders: Mapping[str, Sequence[float]],
    y: str = r"error in $E\,\Phi$",
    floor: float | None = None,
) -> Figure:
    """Sizes of errors against n or tau on logarithmic axes, with up to two reference slopes.

    A sampled table is drawn as markers with bars of two standard errors, a closed form as a
    line, and a series whose label holds "paper" as open markers. Labels that agree up to their
    first comma share a colour.
    """
    figure, axes = layout(list(panels))
    for ax, (title, series) in zip(axes, panels.items(), strict=True):
        families, drawn = list(dict.fromkeys(label.split(",")[0] for label in series)), []
        for label, table in series.items():
            key, k = "tau" if "tau" in table else "n", families.index(label.split(",")[0])
            table = table.assign(error=table["error"].abs()).query("error > 1e-14").sort_values(key)
            drawn.append(table[[key, "error"]])
            points, style = (table[key], table["error"]), {"color": COLOURS[k], "label": label}
            if "stderr" in table:
                ax.errorbar(*points, _bars(table), fmt=MARKERS[k], ms=4.5, capsize=2, **style)  # type: ignore[arg-type]
            elif "paper" in label:
                ax.plot(*points, MARKERS[k], ms=9, mfc="none", **style)  # type: ignore[arg-type]
            else:
                ax.plot(*points, ls=DASHES[k], lw=1.2, **style)  # type: ignore[arg-type]
        drawn.sort(key=lambda table: -table["error"].max() if len(table) else 0)
        for order, anchor, shift in zip(
            orders.get(title, ()), (drawn[0], drawn[-1]), (1.7, 0.4), strict=False
        ):
            if len(anchor) > 1:
                _reference(ax, anchor.to_numpy(float), order if key == "tau" else -order, shift)
        if all(table.empty for table in drawn):
            ax.text(0.5, 0.5, "every error is zero", ha="center", transform=ax.transAxes)
            continue
        ax.set_xscale("log", base=2)
        ax.set_yscale("log")
        if floor:
            ax.set_ylim(floor, 2 * max(table["error"].max() for table in drawn))
    return finish(figure, r"step $\tau$" if key == "tau" else "modes $n$", y)


def curves(panels: Panels, x: str, y: str, log: str = "") -> Figure:
    """The second column of each table against its first; `log` names the logarithmic axes.

    A table with a `stderr` gets a band of two standard errors, or bars if it is short.
    """
    figure, axes = layout(list(panels))
    for ax, series in zip(axes, panels.values(), strict=True):
        for k, (label, table) in enumerate(series.items()):
            t, value = table.iloc[:, 0], table.iloc[:, 1]
            if "stderr" in table and len(table) < 12:
                ax.errorbar(
                    t, value, _bars(table), fmt=MARKERS[k], capsize=2, color=COLOURS[k], label=label
                )
                continue
            marker = MARKERS[k] if 2 < len(table) < 12 else None
            ax.plot(t, value, ls=DASHES[k], marker=marker, ms=4, color=COLOURS[k], label=label)
            if "stderr" in table:
                ax.fill_between(
                    t, value - _bars(table), value + _bars(table), color=COLOURS[k], alpha=0.2, lw=0
                )
        ax.set(**{f"{axis}scale": "log" for axis in log})
        if "x" in log:  # the usual labels between powers of ten run into each other
            ax.xaxis.set_minor_formatter(LogFormatter())
    return finish(figure, x, y)


def line(x: Any, y: Any) -> pd.DataFrame:
    """A series for `curves`."""
    return pd.DataFrame({"x": x, "y": y})


def points(estimates: Mapping[float, Estimate | None]) -> pd.DataFrame:
    """A series with error bars for `curves`, from the estimates that exist."""
    rows = [(x, e.value, e.stderr) for x, e in estimates.items() if e]
    return pd.DataFrame(rows, columns=["x", "y", "stderr"], dtype=float)


def fields(panels: Mapping[str, Paths]) -> Figure:
    """The first path of each: over time in dimension 1, and otherwise at the last time.

    In dimension 3 the picture is the section at half height.
    """
    figure, axes = layout(list(panels), 3.4)
    for ax, paths in zip(axes, panels.values(), strict=True):
        paths.plot(ax)
    return figure
