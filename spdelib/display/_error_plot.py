"""`plot_errors`, which draws tables of errors on logarithmic axes.

Matplotlib is imported only when a table is drawn.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._analysis.estimate import Estimate
from .._analysis.orders import refined_column
from .._reading import inputs
from .._reading.refusals import brief_refusals
from .style import COLOUR, MARKER

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A reference line is moved by these factors, to lie above or below the curves.
_ABOVE, _BELOW = 1.7, 0.5
_X_LABELS = {"tau": r"step $\tau$", "n": "modes $n$", "work": "work"}
_MARKERS = "osD^v<>pPX*h"


def _label_part(column: str, value: Any, values: list[Any]) -> str:
    """Return the text for a scheme or a final time in a label.

    A scheme that is given as an object is named by its class. It is also numbered if `values`, the
    distinct entries of the column, hold several objects of that class.
    """
    if pd.isna(value):
        return ""
    if column == "T":
        return f"T = {value:g}"
    if isinstance(value, str):
        return value
    same_class = [other for other in values if type(other) is type(value)]
    return type(value).__name__ + (f" {same_class.index(value) + 1}" if len(same_class) > 1 else "")


def _split_curves(
    label: str, table: pd.DataFrame, level: str
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the label and the rows of a curve for each scheme and final time in the table.

    `level` is the column on the horizontal axis: "tau", "n" or "work".
    """
    labels = pd.Series([label] * len(table))
    for column in (name for name in ("scheme", "T") if name in table):
        values = list(dict.fromkeys(table[column]))
        parts = [_label_part(column, value, values) for value in table[column]]
        labels = pd.Series([_join_label(*pair) for pair in zip(labels, parts, strict=True)])
    for name in dict.fromkeys(labels):
        rows = table[(labels == name).to_numpy()]
        column = refined_column(rows) if level == "work" else level  # Levels may cost the same.
        if rows[column].duplicated().any():
            raise ValueError(f"a curve needs one row for each {column}; select one curve's rows")
        yield name, rows.sort_values(level, kind="stable")


def _join_label(*parts: Any) -> str:
    """Join the parts of a label with commas, and leave out empty parts."""
    return ", ".join(filter(None, map(str, parts)))


def choose_style(label: str, ax: Axes, marked: bool) -> dict[str, Any]:
    """Return a colour and a marker that no curve on `ax` has together, if any such pair is left.

    If the label names a scheme or a noise, the colour is the book's colour for it. Unless `marked`
    is true, a line without markers is preferred.
    """
    from matplotlib import rcParams
    from matplotlib.colors import to_hex

    named = [part.strip() for part in label.split(",") if part.strip() in COLOUR]
    name = max(named, key=list(COLOUR).index, default=None)  # a scheme overrides a noise
    cycle = [COLOUR[name]] if name else rcParams["axes.prop_cycle"].by_key().get("color", ["k"])
    markers = [MARKER.get(name or "", "o"), *_MARKERS]
    candidates = [(colour, marker) for marker in markers for colour in cycle]
    if not marked:
        candidates = [(colour, "None") for colour in cycle] + candidates
    used = {(to_hex(line.get_color()), line.get_marker()) for line in ax.lines}
    free = (
        (colour, marker) for colour, marker in candidates if (to_hex(colour), marker) not in used
    )
    colour, marker = next(free, candidates[0])
    return {"color": colour, "marker": marker}


def escaped(label: str) -> str | None:
    """Matplotlib would omit a label that starts with an underscore, and typeset $...$."""
    return re.sub("^_", " _", label).replace("$", r"\$") or None


def require_axes(ax: Any) -> None:
    from matplotlib import axes

    if ax is not None and not isinstance(ax, axes.Axes):
        raise TypeError(f"ax must be one pair of Matplotlib's axes, and not a {type(ax).__name__}")


def _draw_curve(
    ax: Axes, label: str, rows: pd.DataFrame, level: str, style: dict[str, Any]
) -> None:
    """Draw one curve: with error bars if the rows have a `stderr`, and dashed otherwise."""
    sampled, of_label = "stderr" in rows, f" of {label}" if label else ""
    if (zero := rows["error"] == 0).any():
        inputs.warn(
            f"{zero.sum()} of the errors{of_label} are 0, which a logarithmic axis leaves out"
        )
    rows = rows[~zero]
    x, size = rows[level].to_numpy(float), rows["error"].abs().to_numpy(float)
    defaults = choose_style(label, ax, marked=sampled or len(rows) == 1)
    defaults["label"] = escaped(label)
    if sampled:
        bars = 2 * rows["stderr"].to_numpy(float)
        if not np.isfinite(bars).all():
            inputs.warn(f"some errors{of_label} have an infinite error bar, which is not drawn")
        defaults |= {"linestyle": "-", "capsize": 2}
        ax.errorbar(x, size, np.where(np.isfinite(bars), bars, 0), **defaults | style)
    else:
        defaults |= {"linestyle": "--"}
        ax.plot(x, size, **defaults | style)


def draw_reference_slope(ax: Axes, points: np.ndarray, power: float, shift: float) -> None:
    """Draw a line proportional to x^power, and label it with its slope.

    `points` has a row (x, y) for each point of the curves. If `shift` > 1 the line lies above all
    points, and otherwise below them. At the nearest point its height is `shift` times |y|.
    """
    (x, y), above = points.T, shift > 1
    x_range, heights = np.array([x.min(), x.max()]), np.abs(y) / x**power
    line = shift * (heights.max() if above else heights.min()) * x_range**power
    ax.plot(x_range, line, color="0.45", linestyle="-", linewidth=0.8)
    side = "left" if above == (power < 0) else "right"
    middle = np.sqrt([x_range.prod(), line.prod()])
    text_style = {
        "ha": side,
        "va": "bottom" if above else "top",
        "color": "0.3",
        "fontsize": "small",
    }
    ax.text(middle[0], middle[1], f" slope {power:.3g} ", **text_style)  # type: ignore[arg-type]


def _finish_axes(ax: Axes, level: str, points: np.ndarray) -> None:
    """Circle the negative errors, and set the scales, the axis labels and the legend."""
    x, error = points.T
    if (error < 0).any():
        ax.plot(x[error < 0], -error[error < 0], "o", ms=11, mfc="none", mec="k", label="negative")
    if len(points):
        ax.set_xscale("log", base=2)
        ax.set_yscale("log")
        low, high = ax.get_xlim()
        if high < 4 * low:  # the range may hold fewer than two powers of 2 to label
            ax.set_xticks(np.unique(x), [f"{value:.4g}" for value in np.unique(x)])
    ax.set_xlabel(ax.get_xlabel() or _X_LABELS[level])
    ax.set_ylabel(ax.get_ylabel() or "size of the error")
    handles, texts = ax.get_legend_handles_labels()
    if entries := dict(zip(texts, handles, strict=True)):
        ax.legend(entries.values(), entries)


def _read_order(name: str, value: Any) -> float:
    return value.value if isinstance(value, Estimate) else inputs.number(name, value)


@brief_refusals
def plot_errors(
    errors: pd.DataFrame | Mapping[str, pd.DataFrame],
    slope: inputs.Numbers | Estimate | None = None,
    *,
    x: str | None = None,
    ax: Axes | None = None,
    label: str = "",
    **style: Any,
) -> Axes:
    """Draw absolute errors against the step, the number of modes or the work, on logarithmic axes.

    A table with a column `stderr` is drawn as joined markers with bars of two standard errors,
    and a table without that column as a dashed line. Each `scheme` and each `T` in a table gets
    its own curve.

    Parameters
    ----------
    errors : DataFrame or dict of DataFrame
        A table from `temporal_errors`, `spatial_errors`, `strong_errors` or `invariant_errors`, or
        any other with a column `error` and a column `tau` or `n`. The keys of a dict are the
        labels.
    slope : number, Estimate or pair of them, optional
        The order p of a reference line, proportional to ``tau**p``, ``n**-p`` or ``work**-p``.
        The first is drawn above the curves, and a second below them. The line is labelled with the
        number that you give; only `fit_order` fits one, and tells whether the errors support it.
    x : {"tau", "n", "work"}, optional
        The column on the horizontal axis. By default it is `tau` if that varies, and otherwise `n`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    label : str, optional
        Added to the label of each curve. If a part of a label between commas names one of the
        book's noises or schemes, such as ``"white"`` or ``"lie"``, the curve takes its colour.
        If the label names both, the scheme decides. Curves of one colour get different markers.
    **style
        Properties of the curves for Matplotlib, such as `color` or `marker`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, to draw more on or to save.

    Raises
    ------
    TypeError, ValueError
        If `errors` is not such a table, or mixes errors against n with errors against tau.

    Warns
    -----
    UserWarning
        If an error is 0, or an error bar is infinite, as neither can be drawn.

    See Also
    --------
    fit_order : The slope of such a curve, with its error bar.

    Notes
    -----
    Negative errors are circled. A scheme of your own is labelled with the name of its class.

    Examples
    --------
    >>> import spdelib as sp
    >>> p = sp.Problem(f="1 + u + sin(u)")
    >>> errors = sp.temporal_errors(p, "exp(-r^2)", n=16, T=1, scheme=["ee", "lie"])
    >>> ax = sp.plot_errors(errors, slope=1 / 2)
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['ee', 'lie']
    """
    from matplotlib import cbook, lines, pyplot

    tables = errors if isinstance(errors, Mapping) else {"": errors}
    levels = {refined_column(table) for table in tables.values()}
    if x is not None and tables:
        levels = {x := inputs.choice("x", x, _X_LABELS)}
        if not all(x in table and (table[x] > 0).all() for table in tables.values()):
            raise ValueError(
                f"x = {x!r} needs a column {x} of positive numbers, as invariant_errors gives"
            )
    if len(levels) != 1:
        raise ValueError("errors must hold one or more tables, all against tau or all against n")
    (level,) = levels
    require_axes(ax)
    if ax is not None and ax.get_xlabel() in set(_X_LABELS.values()) - {_X_LABELS[level]}:
        raise ValueError(f"these errors are against {level}, and those already on ax are not")
    orders = [] if slope is None else inputs.several("slope", slope, _read_order)
    if len(orders) > 2:
        raise ValueError(f"slope has {len(orders)} orders, and there is room for two")
    curves: list[tuple[str, pd.DataFrame]] = []
    for key, table in tables.items():
        curves += _split_curves(_join_label(key, label), table, level)
    if not curves:
        raise ValueError("errors has no rows")

    ax = ax or pyplot.subplots(layout="constrained")[1]
    for name, rows in curves:
        _draw_curve(ax, name, rows, level, cbook.normalize_kwargs(style, lines.Line2D))
    points = np.concatenate([rows[[level, "error"]].to_numpy(float) for _, rows in curves])
    points = points[points[:, 1] != 0]
    if len(np.unique(points[:, 0])) > 1:
        for order, shift in zip(orders, (_ABOVE, _BELOW), strict=False):
            draw_reference_slope(ax, points, order if level == "tau" else -order, shift)
    _finish_axes(ax, level, points)
    return ax
