"""The terms that are Gaussian integrals, and so take no time steps."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from .. import exact
from .._equation import basis
from .._equation.field import Field
from .._equation.problem import Problem
from ..core import noise
from .task import Task
from .telescope import REPLICATES, Term

# Modes that follow Sobol points. The others have the least variance, so little is lost on them.
_SOBOL_MODES = 512
_AT_ONCE = 2**16  # coefficients in a batch: enough to spread the cost of a call, in half a megabyte
_FIRST_POINTS = 64  # at most, for a first error bar: few, and a power of 2, as Sobol points need


class GaussianTerm(Term):
    """E phi on n modes of an invariant Gaussian law, less the same on n/2 if `kind` says so.

    There are no time steps: the modes of largest variance follow Sobol points under independent
    random digital shifts, and any others are pseudo-random.
    """

    def __init__(
        self,
        kind: str,
        task: Task,
        linear: Problem,
        n: int,
        tails: dict[int, float],
        spread: Any = None,
    ) -> None:
        """`spread` gives that of the modes beyond a size, if phi is to be averaged over them."""
        from scipy.stats import qmc  # slow to import

        super().__init__(kind, n, 0.0)
        task.afford(REPLICATES * n**linear.dim)
        self.task, self.law, self.tails = task, exact.law(linear, n), tails
        self.fields = {size: Field(linear.space, spread and spread(size)) for size in tails}
        by_variance = np.argsort(-self.law.variance.ravel().astype("f4"), kind="stable")
        self.leading = by_variance[:_SOBOL_MODES]
        self.sobol = qmc.Sobol(len(self.leading), scramble=False, bits=32)
        self.bits = noise.bits(task.seed, *task.stream())
        self.shifts = self.bits.random_raw((REPLICATES, len(self.leading))).astype(np.uint32)
        self.sums, self.points, self.samples = np.zeros(REPLICATES), 0, REPLICATES
        self.batch = 2 ** int(math.log2(max(1, _AT_ONCE // self.law.mean.size)))
        self._sample(min(self.batch, _FIRST_POINTS))

    def grow(self, factor: float) -> None:
        self._sample(self.points * (2 ** math.ceil(math.log2(factor)) - 1))

    def _sample(self, points: int) -> None:
        law, phi, batch = self.law, self.task.phi, min(points, self.batch)
        self.task.spend(work := REPLICATES * points * (law.mean.size + self.task.look(self.n)))
        half = (slice(None), *basis.first(self.n // 2, law.mean.ndim))
        for _ in range(points // batch):
            net = (self.sobol.random(batch) * 2.0**32).astype(np.uint32)
            for k, shift in enumerate(self.shifts):
                z = np.empty((batch, law.mean.size))
                if z.shape != net.shape:
                    z[...] = noise.Normals(z.shape[::-1]).draw(self.bits)[0].T
                z[:, self.leading] = ndtri(((net ^ shift) + 0.5) * 2.0**-32)
                y = law.mean + np.sqrt(law.variance) * z.reshape(batch, *law.mean.shape)
                with np.errstate(all="ignore"):
                    self.sums[k] += phi(y, self.tails[self.n], self.fields[self.n]).sum()
                    if self.kind.endswith("space"):
                        self.sums[k] -= phi(
                            y[half], self.tails[self.n // 2], self.fields[self.n // 2]
                        ).sum()
        if not np.isfinite(self.sums).all():
            raise FloatingPointError("phi is not finite on some states; use one that is")
        self.points, self.work = self.points + points, self.work + work
        self.value = float(self.sums.mean() / self.points)
        self.scatter = float(self.sums.std(ddof=1) / self.points / math.sqrt(REPLICATES))
        self.stderr = math.hypot(self.scatter, self.task.unseen(REPLICATES * self.points))
