"""An interactive picture of a path, with sliders for the noise, the step and the scheme."""

from __future__ import annotations

import math
from typing import Any

import ipywidgets
from IPython.display import display

from .._analysis.simulation import simulate
from .._engine.progress import in_live_notebook
from .._equation.problem import Problem
from .._equation.schemes import SCHEMES
from ..display import plots
from ..display.notebook import png


def explore(problem: Problem, n: int, T: float, seed: int) -> None:
    """Show sliders, and draw one path with a tamed drift again whenever a slider moves.

    Outside a live notebook, only print a hint to run the cell in JupyterLab.
    """
    if not in_live_notebook():
        print("Run this cell in JupyterLab for the sliders.")
        return
    noise = ipywidgets.FloatSlider(1, min=0, max=3, step=0.1, description="q times")
    step = ipywidgets.IntSlider(-7, min=-10, max=-2, description="log2 τ")
    scheme = ipywidgets.SelectionSlider(options=list(SCHEMES), value="etd2", description="scheme")
    image, status = (
        ipywidgets.Image(format="png", layout={"max_width": "600px"}),
        ipywidgets.Label(),
    )

    def draw(_: Any = None) -> None:
        tau = 2.0**step.value
        scaled = problem.replace(g=f"{math.sqrt(noise.value)!r}*({problem.g.text})")  # type: ignore[union-attr]
        steps = math.ceil(T / tau)
        stride = math.ceil(steps / 320) if problem.dim == 1 else steps
        status.value = f"q times {noise.value:g}, τ = 2^{step.value}, {scheme.value}"
        try:
            options: dict[str, Any] = {"scheme": scheme.value, "seed": seed, "tamed": True}
            paths = simulate(scaled, n, tau, steps * tau, 1, stride * tau, **options)
            image.value = png(plots.fields({status.value: paths}))
        except (FloatingPointError, ValueError) as error:
            image.value, status.value = b"", str(error)

    for control in (noise, step, scheme):
        control.continuous_update = False
        control.observe(draw, "value")
    draw()
    display(ipywidgets.VBox([noise, step, scheme, status, image]))
