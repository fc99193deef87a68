"""Figures with several panels: errors, curves and sample paths.

Series differ in marker and dash as well as in colour, so that they can be told apart in grey print.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from .._analysis.estimate import Estimate
from .._analysis.paths import Paths
from ._error_plot import draw_reference_slope

COLOURS = ("#00407a", "#d55e00", "#009e73", "#9a4a8c", "#b8960c", "#555555")
MARKERS = "os^Dv*"
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (1, 3)))
#: The tables that one panel shows, by their labels in the legend.
Series = Mapping[str, pd.DataFrame]
#: The panels of a figure, by their titles.
Panels = Mapping[str, Series]


def layout(titles: Sequence[str], height: float = 3.7) -> tuple[Figure, list[Axes]]:
    """Return a figure and its axes, with a panel for each title and two panels in a row."""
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


def error_bars(table: pd.DataFrame) -> np.ndarray:
    """Return twice the column `stderr`, with 0 in place of values that are not finite."""
    return np.nan_to_num(2 * table["stderr"].to_numpy(), posinf=0)


def convergence(
    panels: Panels,
    orders: Mapping[str, Sequence[float]],
    y: str = r"error in $E\,\Phi$",
    floor: float | None = None,
) -> Figure:
    """Plot absolute errors against n or tau on logarithmic axes.

    A table with a column `stderr` is drawn as markers with bars of two standard errors. Any other
    table is drawn as open markers if its label contains "paper", and otherwise as a line. Labels
    that agree up to their first comma share a colour. Errors of at most 1e-14 are left out.

    `orders` has up to two orders for each panel's title, which are drawn as reference slopes. `y`
    labels the vertical axis, and `floor` is the lower limit of that axis.
    """
    figure, axes = layout(list(panels))
    for ax, (title, series) in zip(axes, panels.items(), strict=True):
        groups, drawn = list(dict.fromkeys(label.split(",")[0] for label in series)), []
        for label, table in series.items():
            key, k = "tau" if "tau" in table else "n", groups.index(label.split(",")[0])
            table = table.assign(error=table["error"].abs()).query("error > 1e-14").sort_values(key)
            drawn.append(table[[key, "error"]])
            points, style = (table[key], table["error"]), {"color": COLOURS[k], "label": label}
            if "stderr" in table:
                ax.errorbar(*points, error_bars(table), fmt=MARKERS[k], ms=4.5, capsize=2, **style)  # type: ignore[arg-type]
            elif "paper" in label:
                ax.plot(*points, MARKERS[k], ms=9, mfc="none", **style)  # type: ignore[arg-type]
            else:
                ax.plot(*points, ls=DASHES[k], lw=1.2, **style)  # type: ignore[arg-type]
        drawn.sort(key=lambda table: -table["error"].max() if len(table) else 0)
        for order, anchor, shift in zip(
            orders.get(title, ()), (drawn[0], drawn[-1]), (1.7, 0.4), strict=False
        ):
            if len(anchor) > 1:
                power = order if key == "tau" else -order
                draw_reference_slope(ax, anchor.to_numpy(float), power, shift)
        if all(table.empty for table in drawn):
            ax.text(0.5, 0.5, "every error is zero", ha="center", transform=ax.transAxes)
            continue
        ax.set_xscale("log", base=2)
        ax.set_yscale("log")
        if floor:
            ax.set_ylim(floor, 2 * max(table["error"].max() for table in drawn))
    return finish(figure, r"step $\tau$" if key == "tau" else "modes $n$", y)


def curves(panels: Panels, x: str, y: str, log: str = "") -> Figure:
    """Plot the second column of each table against its first.

    `x` and `y` label the axes, and `log` names the logarithmic axes, such as "xy". A table with a
    column `stderr` gets a band of two standard errors, or error bars if it has fewer than 12 rows.
    """
    figure, axes = layout(list(panels))
    for ax, series in zip(axes, panels.values(), strict=True):
        for k, (label, table) in enumerate(series.items()):
            t, value, colour = table.iloc[:, 0], table.iloc[:, 1], COLOURS[k]
            bars = error_bars(table) if "stderr" in table else None
            if bars is not None and len(table) < 12:
                ax.errorbar(t, value, bars, fmt=MARKERS[k], capsize=2, color=colour, label=label)
                continue
            marker = MARKERS[k] if 2 < len(table) < 12 else None
            ax.plot(t, value, ls=DASHES[k], marker=marker, ms=4, color=colour, label=label)
            if bars is not None:
                ax.fill_between(t, value - bars, value + bars, color=colour, alpha=0.2, lw=0)
        ax.set(**{f"{axis}scale": "log" for axis in log})
        if "x" in log:  # the default labels between powers of ten would overlap
            ax.xaxis.set_minor_formatter(LogFormatter())
    return finish(figure, x, y)


def line(x: Any, y: Any) -> pd.DataFrame:
    """Return the values y against x as a table for `curves`."""
    return pd.DataFrame({"x": x, "y": y})


def points(estimates: Mapping[float, Estimate | None]) -> pd.DataFrame:
    """Return the estimates as a table with error bars for `curves`, and leave out any None."""
    rows = [(x, e.value, e.stderr) for x, e in estimates.items() if e]
    return pd.DataFrame(rows, columns=["x", "y", "stderr"], dtype=float)


def one_scale(axes: Sequence[Axes]) -> None:
    """Give the heat maps that `Paths.plot` drew on these axes one scale and one colour bar."""
    maps = [ax.collections[0] for ax in axes]
    limits = [limit for heat_map in maps for limit in heat_map.get_clim()]
    for heat_map in maps:
        if heat_map.colorbar:
            heat_map.colorbar.remove()
        heat_map.set_clim(min(limits), max(limits))
    axes[0].figure.colorbar(maps[0], ax=list(axes), label="$u$")


def fields(panels: Mapping[str, Paths]) -> Figure:
    """Plot the first path of each panel: over time in dimension 1, and otherwise at the last time.

    In dimension 3 the picture is the section at half height.
    """
    figure, axes = layout(list(panels), 3.4)
    for ax, paths in zip(axes, panels.values(), strict=True):
        paths.plot(ax)
    return figure
