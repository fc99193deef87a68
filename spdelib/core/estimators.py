"""Simulate the scheme, and estimate time averages and weak errors from it.

`simulate`, `time_average` and `weak_errors` share these arguments:

- `f` maps an array of values of u to an array of the same shape.
- `q` holds the eigenvalues q_1, q_2, ... of the covariance Q, at least one for each mode.
- `phi`, the test function, maps coefficients of shape (samples, n) to shape (samples,).
- `u0` holds the first sine coefficients of the initial condition. The others are 0.
- `scheme` is "ee" for exponential Euler, or "lie" for linear implicit Euler.

A `seed` gives the same noise as it does in the functions of `spdelib` itself. For a smooth f, such
as the paper's, it then gives the same numbers to 1e-6.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from . import loop, noise
from .basis import Function
from .schemes import SCHEMES, Chain
from .statistics import Mean, RunningMoments

#: A discretisation: the number of modes n, the step tau, and the name of a scheme.
Level = tuple[int, float, str]


def whole_steps(span: float, tau: float, name: str = "T") -> int:
    """Return span/tau, which must be a whole number, as a step is never rounded."""
    if not 0 < tau <= span < math.inf or abs(round(span / tau) * tau - span) > 1e-13 * span:
        raise ValueError(f"{name} = {span} must be a whole number of steps tau = {tau} > 0")
    return round(span / tau)


class Block:
    """One block of samples, with a chain for each level. All chains feel the same noise."""

    def __init__(
        self, f: Function, q: np.ndarray, u0: np.ndarray, levels: Sequence[Level], samples: int
    ) -> None:
        self.tau = min(tau for _, tau, _ in levels)  # the step of the noise
        self.shape = (max(n for n, _, _ in levels), samples)
        self.chains, self.sums = [], []
        for n, tau, scheme in levels:
            y, stride = np.zeros((n, samples)), whole_steps(tau, self.tau, "the step")
            y[: len(u0)] = u0[:n, None]  # Y_0 = P_n u0
            self.chains.append(Chain(f, q, y, tau, scheme, stride))
            self.sums.append(noise.IncrementSum(y.shape, stride))

    def run(self, generator: np.random.SFC64, T: float, *observers: loop.Observer) -> None:
        """Advance all chains to the time T."""
        normals = noise.sequence(noise.Normals(self.shape), generator, whole_steps(T, self.tau))
        loop.run(normals, self.sums, list(zip(self.chains, self.sums, strict=True)), observers)
        self.require_finite()

    def require_finite(self) -> None:
        if not all(np.isfinite(chain.y).all() for chain in self.chains):
            raise FloatingPointError(
                "the solution stopped being finite. It needs a smaller tau, or else f is not "
                "defined at some value of u, such as 0"
            )

    def measure(self, phi: Function, level: int = 0) -> np.ndarray:
        """Return phi of each sample, in the present state of the level with this index."""
        self.require_finite()
        y = self.chains[level].y.T.copy()
        values = np.asarray(phi(y), float)
        # If y is square, a phi that takes the modes for the samples shows only on fewer samples.
        swapped = y.shape[0] == y.shape[1] > 1 and np.shape(phi(y[1:])) != (len(y) - 1,)
        if values.shape != (len(y),) or swapped or not np.isfinite(values).all():
            raise ValueError("phi must map the shape (samples, n) to one finite number a sample")
        return values


def blocks(
    f: Function,
    q: ArrayLike,
    u0: ArrayLike,
    levels: Sequence[Level],
    T: float,
    samples: int,
    seed: int,
) -> Iterator[tuple[Block, np.random.SFC64]]:
    """Divide the samples into blocks, and yield each block with its generator of random bits."""
    q, u0, modes = np.asarray(q, float), np.asarray(u0, float), max(n for n, _, _ in levels)
    if q.ndim != 1 or len(q) < modes or not (q >= 0).all():
        raise ValueError(f"q must list {modes} or more variances. White noise is np.ones({modes})")
    if u0.ndim != 1 or not np.isfinite(u0).all():
        raise ValueError("u0 must list finite sine coefficients, as [1] does for sqrt(2) sin(pi x)")
    for n, tau, scheme in levels:
        whole_steps(T, tau)
        if scheme not in SCHEMES:
            raise ValueError(f"scheme = {scheme!r} must be one of {', '.join(SCHEMES)}")
        if min(n, samples) < 1:
            raise ValueError(f"n = {n} and samples = {samples} must be positive")
    count = noise.block_count(samples, modes)
    for k in range(count):
        block = Block(f, q, u0, levels, noise.block_size(samples, count, k))
        yield block, noise.bits(seed, k, noise.WIENER)


def simulate(
    f: Function,
    q: ArrayLike,
    *,
    n: int,
    tau: float,
    T: float,
    samples: int = 100,
    seed: int = 0,
    scheme: str = "ee",
    u0: ArrayLike = (),
) -> np.ndarray:
    """Return the sine coefficients of independent paths at the time T, in the shape (samples, n).

    Examples
    --------
    Without noise or drift, the first mode decays like ``exp(-pi**2 * t)``:

    >>> import numpy as np
    >>> from spdelib import core
    >>> y = core.simulate(np.zeros_like, [0, 0], n=2, tau=1 / 8, T=1 / 4, samples=1, u0=[1])
    >>> y.round(4), np.exp(-np.pi**2 / 4).round(4)
    (array([[0.0848, 0.    ]]), np.float64(0.0848))
    """
    states = []
    for block, generator in blocks(f, q, u0, [(n, tau, scheme)], T, samples, seed):
        block.run(generator, T)
        states.append(block.chains[0].y.T)
    return np.concatenate(states)


def time_average(
    f: Function,
    q: ArrayLike,
    phi: Function,
    *,
    n: int,
    tau: float,
    T: float,
    samples: int = 100,
    seed: int = 0,
    scheme: str = "ee",
    u0: ArrayLike = (),
) -> Mean:
    """Estimate the mean of phi(Y_m) over the samples and over m = 0, 1, ..., T/tau.

    The chain is ergodic, so as T grows this tends to the mean of phi under the invariant measure of
    the scheme (4.28), from any initial condition. Tables 1 and 2 of the paper show such averages.

    Examples
    --------
    With f = 0, the invariant variance of the first mode is ``tau / (exp(2 pi**2 tau) - 1)``, which
    is 0.0432 at this step:

    >>> import numpy as np
    >>> from spdelib import core
    >>> mean = core.time_average(np.zeros_like, [1], lambda y: y[:, 0] ** 2, n=1, tau=2**-6, T=50)
    >>> print(f"{mean.value:.4f} ± {mean.stderr:.4f}")
    0.0433 ± 0.0003
    """
    moments, last = RunningMoments((1,)), whole_steps(T, tau)
    for block, generator in blocks(f, q, u0, [(n, tau, scheme)], T, samples, seed):

        def read(step: int, block: Block = block) -> np.ndarray:
            return block.measure(phi)

        average = loop.TimeAverage(read, range(last + 1), np.zeros((1, block.shape[1])))
        block.run(generator, T, average)
        moments.add(average.mean(last))
    return Mean(moments.mean.item(), moments.stderr().item())


def weak_errors(
    f: Function,
    q: ArrayLike,
    phi: Function,
    *,
    levels: Sequence[Level],
    reference: Level,
    T: float,
    samples: int = 100,
    seed: int = 0,
    u0: ArrayLike = (),
) -> Mean:
    """Estimate the mean of phi at the time T on each level, less that on a finer reference.

    Each level, and the reference, is a triple (n, tau, scheme). The reference stands for the exact
    solution in the weak errors (3.28) and (4.16). Tables 3 and 4 and Figure 1 show such errors.

    Examples
    --------
    >>> import numpy as np
    >>> from spdelib import core
    >>> def phi(y):
    ...     return np.exp(-np.sum(y**2, axis=1))
    >>> levels = [(16, 2**-4, "ee"), (16, 2**-6, "ee")]
    >>> errors = core.weak_errors(
    ...     np.sin, np.ones(16), phi, levels=levels, reference=(16, 2**-9, "ee"), T=1
    ... )
    >>> errors.value.round(3), errors.stderr.round(3)
    (array([0.05 , 0.021]), array([0.004, 0.001]))
    """
    moments = RunningMoments((len(levels),))
    for block, generator in blocks(f, q, u0, [*levels, reference], T, samples, seed):
        block.run(generator, T)
        values = np.array([block.measure(phi, k) for k in range(len(levels) + 1)])
        moments.add(values[:-1] - values[-1])  # path by path, so that most of the noise cancels
    return Mean(moments.mean, moments.stderr())
