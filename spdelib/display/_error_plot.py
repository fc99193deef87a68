"""Tables of errors on logarithmic axes. Matplotlib is loaded only when one is drawn."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._analysis.estimate import Estimate
from .._analysis.orders import refined_column
from .._reading import inputs
from .style import COLOUR, MARKER

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ABOVE, _BELOW = 1.7, 0.5  # how far a reference slope keeps from the curves, as a factor
_AXES = {"tau": r"step $\tau$", "n": "modes $n$"}
_MARKERS = "osD^v<>pPX*h"
_NEGATIVE = "negative"
_Curve = tuple[str, pd.DataFrame]


def _word(column: str, value: Any, values: list[Any]) -> str:
    """How a scheme or a time reads in a label. A scheme of one's own goes by its class."""
    if pd.isna(value):
        return ""
    if column == "T":
        return f"T = {value:g}"
    if isinstance(value, str):
        return value
    alike = [other for other in values if type(other) is type(value)]
    return type(value).__name__ + (f" {alike.index(value) + 1}" if len(alike) > 1 else "")


def _curves(label: str, table: pd.DataFrame, level: str) -> Iterator[_Curve]:
    """A labelled curve for each scheme and final time in the table."""
    labels = pd.Series([label] * len(table))
    for column in (name for name in ("scheme", "T") if name in table):
        values = list(dict.fromkeys(table[column]))
        words = [_word(column, value, values) for value in table[column]]
        labels = pd.Series([_joined(*pair) for pair in zip(labels, words, strict=True)])
    for name in dict.fromkeys(labels):
        rows = table[(labels == name).to_numpy()]
        if rows[level].duplicated().any():
            raise ValueError(f"a curve needs one row for each {level}; select the rows of one")
        yield name, rows.sort_values(level)


def _joined(*parts: Any) -> str:
    return ", ".join(filter(None, map(str, parts)))


def _look(label: str, ax: Axes, marked: bool) -> dict[str, Any]:
    """The book's colour for a scheme or noise in the label, and a marker that is free with it."""
    from matplotlib import rcParams

    named = [part.strip() for part in label.split(",") if part.strip() in COLOUR]
    name = max(named, key=list(COLOUR).index, default=None)  # a scheme goes before a noise
    cycle = [COLOUR[name]] if name else rcParams["axes.prop_cycle"].by_key().get("color", ["k"])
    markers = [MARKER.get(name or "", "o"), *_MARKERS]
    looks = [(colour, marker) for marker in markers for colour in cycle]
    if not marked:
        looks = [(colour, "None") for colour in cycle] + looks
    used = {(line.get_color(), line.get_marker()) for line in ax.lines}
    colour, marker = next((look for look in looks if look not in used), looks[0])
    return {"color": colour, "marker": marker}


def _draw(ax: Axes, label: str, rows: pd.DataFrame, level: str, style: dict[str, Any]) -> None:
    sampled, name = "stderr" in rows, f" of {label}" if label else ""
    if (zero := rows["error"] == 0).any():
        inputs.warn(f"{zero.sum()} of the errors{name} are 0, which a logarithmic axis leaves out")
    rows = rows[~zero]
    x, size = rows[level].to_numpy(float), rows["error"].abs().to_numpy(float)
    look = _look(label, ax, marked=sampled or len(rows) == 1)
    # Matplotlib would leave a label out that starts with an underscore, and set $...$ as maths.
    look["label"] = re.sub("^_", " _", label).replace("$", r"\$") or None
    if sampled:
        bars = 2 * rows["stderr"].to_numpy(float)
        if not np.isfinite(bars).all():
            inputs.warn(f"some errors{name} have an infinite error bar, which is not drawn")
        look |= {"linestyle": "-", "capsize": 2}
        ax.errorbar(x, size, np.where(np.isfinite(bars), bars, 0), **look | style)
    else:
        look |= {"linestyle": "--"}
        ax.plot(x, size, **look | style)


def _reference(ax: Axes, points: np.ndarray, power: float, shift: float) -> None:
    """A line proportional to x^power, a factor `shift` clear of the points, with its slope."""
    (x, y), above = points.T, shift > 1
    ends, heights = np.array([x.min(), x.max()]), np.abs(y) / x**power
    line = shift * (heights.max() if above else heights.min()) * ends**power
    ax.plot(ends, line, color="0.45", linestyle="-", linewidth=0.8)
    side = "left" if above == (power < 0) else "right"
    middle = np.sqrt([ends.prod(), line.prod()])
    place = {"ha": side, "va": "bottom" if above else "top", "color": "0.3", "fontsize": "small"}
    ax.text(middle[0], middle[1], f" slope {power:.3g} ", **place)  # type: ignore[arg-type]


def _finish(ax: Axes, level: str, points: np.ndarray) -> None:
    """Ring the negative errors, and set the scales, the labels and the legend."""
    x, error = points.T
    if (error < 0).any():
        ax.plot(x[error < 0], -error[error < 0], "o", ms=11, mfc="none", mec="k", label=_NEGATIVE)
    if len(points):
        ax.set_xscale("log", base=2)
        ax.set_yscale("log")
        low, high = ax.get_xlim()
        if high < 4 * low:  # too short a range to hold two powers of 2
            ax.set_xticks(np.unique(x), [f"{value:.4g}" for value in np.unique(x)])
    ax.set_xlabel(ax.get_xlabel() or _AXES[level])
    ax.set_ylabel(ax.get_ylabel() or "size of the error")
    handles, texts = ax.get_legend_handles_labels()
    if entries := dict(zip(texts, handles, strict=True)):
        ax.legend(entries.values(), entries)


def _order(name: str, value: Any) -> float:
    return value.value if isinstance(value, Estimate) else inputs.number(name, value)


def plot_errors(
    errors: pd.DataFrame | Mapping[str, pd.DataFrame],
    slope: inputs.Numbers | Estimate | None = None,
    *,
    ax: Axes | None = None,
    label: str = "",
    **style: Any,
) -> Axes:
    """Draw the sizes of errors against the step or the number of modes, on logarithmic axes.

    A table with a column `stderr` is drawn as joined markers with bars of two standard errors,
    and one without as a dashed line. A table has a curve for each `scheme` and each `T` in it.

    Parameters
    ----------
    errors : DataFrame or dict of DataFrame
        A table from `temporal_errors`, `spatial_errors` or `strong_errors`, or any other with a
        column `error` and a column `tau` or `n`. The keys of a dict are the labels. If both `tau`
        and `n` vary, the errors are drawn against `tau`.
    slope : number, Estimate or pair of them, optional
        The order p of a reference line, proportional to ``tau**p`` or ``n**-p``. The first is
        drawn above the curves, and a second below them.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    label : str, optional
        Added to the label of each curve. If a part of a label between commas names one of the
        book's noises or schemes, such as ``"white"`` or ``"lie"``, the curve takes its colour;
        that of the scheme, if it names both. Curves of one colour get different markers.
    **style
        Properties of the curves for Matplotlib, such as `color` or `marker`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, to draw more on or to save.

    Raises
    ------
    TypeError, ValueError
        If `errors` is no such table, or mixes errors against n with errors against tau.

    Warns
    -----
    UserWarning
        If an error is 0, or an error bar is infinite, as neither can be drawn.

    See Also
    --------
    fit_order : The slope of such a curve, with its error bar.

    Notes
    -----
    Negative errors are ringed. A scheme of your own is labelled with the name of its class.

    Examples
    --------
    >>> import spdelib as sp
    >>> p = sp.Problem(f="1 + u + sin(u)")
    >>> errors = sp.temporal_errors(p, "exp(-r^2)", n=16, T=1, scheme=["ee", "lie"])
    >>> ax = sp.plot_errors(errors, slope=1 / 2)
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['ee', 'lie']
    """
    from matplotlib import axes, cbook, lines, pyplot

    tables = errors if isinstance(errors, Mapping) else {"": errors}
    levels = {refined_column(table) for table in tables.values()}
    if len(levels) != 1:
        raise ValueError("errors must hold one or more tables, all against tau or all against n")
    (level,) = levels
    if ax is not None and not isinstance(ax, axes.Axes):
        raise TypeError(f"ax must be one pair of Matplotlib's axes, and not a {type(ax).__name__}")
    if ax is not None and ax.get_xlabel() in set(_AXES.values()) - {_AXES[level]}:
        raise ValueError(f"these errors are against {level}, and those already on ax are not")
    orders = [] if slope is None else inputs.several("slope", slope, _order)
    if len(orders) > 2:
        raise ValueError(f"slope has {len(orders)} orders, and there is room for two")
    curves = [c for k, table in tables.items() for c in _curves(_joined(k, label), table, level)]
    if not curves:
        raise ValueError("errors has no rows")

    ax = ax or pyplot.subplots(layout="constrained")[1]
    for name, rows in curves:
        _draw(ax, name, rows, level, cbook.normalize_kwargs(style, lines.Line2D))
    points = np.concatenate([rows[[level, "error"]].to_numpy(float) for _, rows in curves])
    points = points[points[:, 1] != 0]
    if len(np.unique(points[:, 0])) > 1:
        for order, shift in zip(orders, (_ABOVE, _BELOW), strict=False):
            _reference(ax, points, order if level == "tau" else -order, shift)
    _finish(ax, level, points)
    return ax
