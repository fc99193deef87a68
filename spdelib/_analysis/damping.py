"""How much of the high modes survives a time step, for the studies that refine n.

An error in n comes from the modes beyond n. If the step damps those in the reference too, the error
looks smaller than it is. The damping is found for the linear equation with f frozen at u = 0, where
each mode follows y <- decay y + gain b + spread z. The scheme `aee` is exact for that equation.
"""

from dataclasses import replace

import numpy as np
from scipy.special import exprel

from .._discrete.level import Level
from .._discrete.trial import trial
from .._equation import basis
from .._equation.schemes import SCHEMES


def _mean_squares(level: Level, steps: int) -> np.ndarray:
    """Return the mean square of each mode of the linear equation, after these steps."""
    p, n = level.problem, level.n
    scheme = trial(replace(level, problem=p.replace(f=0, g=1)), level.tau)
    parts = [scheme.step(y, lambda _, b=b: b, z) for y, b, z in np.eye(3)]  # type: ignore[misc]
    parts.append(getattr(scheme, "c", {}).get("blur", 0 * parts[0]))
    decay, gain, spread, blur = (basis.resize(part[..., 0], n, p.dim) for part in parts)
    once, twice = (np.where(r == 1, steps, (1 - r**steps) / (1 - r)) for r in (decay, decay**2))
    if not gain.any():  # The scheme calls f itself, and not F. Assume that it does so exactly.
        gain = level.tau * exprel(-level.tau * p.eigenvalues(n))
    forcing = p.linear_part.mobilities(n) * np.nan_to_num(p.forcing(n))
    mean = decay**steps * level.modes.initial + once * gain * forcing
    return mean**2 + level.modes.q * (twice * spread**2 + blur**2)


def shares_kept(reference: Level, sizes: list[int], steps: int) -> list[float]:
    """Return for each n the share that the reference keeps of the energy in its modes beyond n."""
    shell = np.indices((reference.n,) * reference.problem.dim).max(0)
    try:
        with np.errstate(all="ignore"):
            kept = _mean_squares(reference, steps)
            exact = _mean_squares(replace(reference, scheme=SCHEMES["aee"]), steps)
    except Exception:  # A user's f or scheme need only work on the states of the run.
        return [1.0] * len(sizes)
    negligible = 1e-28 * exact.sum() + 1e-300
    sums = ((kept[shell >= n].sum(), exact[shell >= n].sum()) for n in sizes)
    return [float(a / b) if b > negligible and np.isfinite(a) else 1.0 for a, b in sums]
