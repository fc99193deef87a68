"""Sliders that draw a notebook's picture again with other parameters."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import ipywidgets
from IPython.display import display
from matplotlib import pyplot
from matplotlib.figure import Figure

from .._analysis.simulation import simulate
from .._engine.progress import in_live_notebook
from .._equation.problem import Problem
from .._equation.schemes import SCHEMES
from ..display import plots
from ..display.notebook import png
from ..display.tables import typeset


def vary(
    draw: Callable[..., Figure], first: Mapping[str, Any] | None = None, **values: Sequence[Any]
) -> None:
    """Show a slider for each keyword, and the figure that `draw` makes of the chosen values.

    A slider begins at its value in `first`, or else in the middle. Outside a live notebook, only a
    hint is printed.
    """
    if not in_live_notebook():
        print("Run this cell in JupyterLab for the sliders.")
        return
    controls = {
        name: ipywidgets.SelectionSlider(
            options=[(typeset(v) if name == "tau" else str(v), v) for v in choices],
            value=(first or {}).get(name, choices[len(choices) // 2]),
            description=name,
            continuous_update=False,
        )
        for name, choices in values.items()
    }
    image, status = ipywidgets.Image(format="png", layout={"max_width": "100%"}), ipywidgets.Label()

    def redraw(_: Any = None) -> None:
        try:
            figure = draw(**{name: control.value for name, control in controls.items()})
        except (FloatingPointError, ValueError) as error:
            image.value, status.value = b"", str(error)
        else:
            pyplot.close(figure)
            image.value, status.value = png(figure), ""

    for control in controls.values():
        control.observe(redraw, "value")
    redraw()
    print("Sliders are not saved. When you open this notebook again, run the cells to have them.")
    display(ipywidgets.VBox([*controls.values(), status, ipywidgets.HBox([image])]))


def _with_noise_times(problem: Problem, factor: float) -> Problem:
    """Return the problem with the variance of its noise multiplied by `factor`."""
    g: Any = problem.g
    if hasattr(g, "text"):
        return problem.replace(g=f"{math.sqrt(factor)!r}*({g.text})")

    @functools.wraps(g.function)  # The names of its arguments say which variables g takes.
    def scaled(*arguments: Any, **keywords: Any) -> Any:
        return math.sqrt(factor) * g.function(*arguments, **keywords)

    return problem.replace(g=scaled)


def explore(problem: Problem, n: int, T: float, seed: int) -> None:
    """Show one path, with sliders for a factor on the noise's variance, the step and the scheme.

    The reaction is tamed only if plain steps blow up although the equation is dissipative, and the
    title then says so.
    """

    def draw(noise: float, tau: float, scheme: str) -> Figure:
        scaled, steps = _with_noise_times(problem, noise), math.ceil(T / tau)
        stride = math.ceil(steps / 320) if problem.dim == 1 else steps
        path = functools.partial(simulate, scaled, n, tau, steps * tau, 1, stride * tau, seed=seed)
        title = f"noise times {noise:g}, τ = {typeset(tau)}, {scheme}"
        try:
            return plots.fields({title: path(scheme=scheme)})
        except FloatingPointError:
            if not problem.assumptions().dissipative:
                raise
            return plots.fields({f"{title}, tamed": path(scheme=scheme, tamed=True)})

    vary(
        draw,
        {"noise": 1, "tau": 2**-7, "scheme": "etd2"},
        noise=[0, 0.05, 0.1, 0.2, 0.5, 1, 2, 3],
        tau=[2.0**-k for k in range(10, 1, -1)],
        scheme=list(SCHEMES),
    )
