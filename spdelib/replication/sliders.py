"""Sliders for the noise, the step and the scheme."""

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
    """Draw one tamed path again whenever a control moves. Without a reader, only say so."""
    if not in_live_notebook():
        print("Run this cell in JupyterLab for the sliders.")
        return
    noise = ipywidgets.FloatSlider(1, min=0, max=3, step=0.1, description="q times")
    step = ipywidgets.IntSlider(-7, min=-10, max=-2, description="log2 τ")
    scheme = ipywidgets.SelectionSlider(options=list(SCHEMES), value="etd2", description="scheme")
    image, note = ipywidgets.Image(format="png", layout={"max_width": "600px"}), ipywidgets.Label()

    def draw(_: Any = None) -> None:
        tau = 2.0**step.value
        scaled = problem.replace(g=f"{math.sqrt(noise.value)!r}*({problem.g.text})")  # type: ignore[union-attr]
        steps = math.ceil(T / tau)
        every = math.ceil(steps / 320) if problem.dim == 1 else steps
        note.value = f"q times {noise.value:g}, τ = 2^{step.value}, {scheme.value}"
        try:
            paths = simulate(
                scaled,
                n,
                tau,
                steps * tau,
                1,
                every * tau,
                scheme=scheme.value,
                seed=seed,
                tamed=True,
            )
            image.value = png(plots.fields({note.value: paths}))
        except (FloatingPointError, ValueError) as error:
            image.value, note.value = b"", str(error)

    for control in (noise, step, scheme):
        control.continuous_update = False
        control.observe(draw, "value")
    draw()
    display(ipywidgets.VBox([noise, step, scheme, note, image]))
