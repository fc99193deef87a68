"""Monte Carlo means with their standard errors, and orders of convergence."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Mean(NamedTuple):
    """A mean over independent samples, or an array of such means."""

    value: Any  #: The sample mean.
    stderr: Any  #: Its standard error. This covers the sampling, and not the errors of n and tau.


class RunningMoments:
    """The means and covariances of some quantities, from one block of samples after another.

    The last axis of `shape` runs over the quantities whose covariances are wanted.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.count, self.mean = 0, np.zeros(shape)
        self.products = np.zeros((*shape, shape[-1]))  # sums of products of deviations / unit
        self.largest = np.zeros((*shape[:-1], 1))  # the largest absolute value so far

    @property
    def unit(self) -> np.ndarray:
        """A power of 2 that keeps squares in range. It is 1 for values from 1e-75 to 1e75."""
        return 2.0 ** (500 * np.round(np.frexp(self.largest)[1] / 500))

    def add(self, values: np.ndarray) -> None:
        """Take in a block of shape (*shape, samples), by Chan, Golub and LeVeque's update."""
        size, block_mean, old_unit = values.shape[-1], values.mean(-1), self.unit
        self.largest = np.maximum(self.largest, np.abs(values).max((-2, -1))[..., None])
        self.products *= np.minimum(old_unit / self.unit, 1)[..., None] ** 2
        deviations = (values - block_mean[..., None]) / self.unit[..., None]
        shift = (block_mean - self.mean) / self.unit
        weight = self.count * size / (self.count + size)
        self.products += np.einsum("...is,...js->...ij", deviations, deviations)
        self.products += shift[..., :, None] * shift[..., None, :] * weight
        self.count += size
        self.mean += shift * self.unit * (size / self.count)

    def covariance(self, unit: ArrayLike = 1.0) -> np.ndarray:
        """Return the covariance matrix of the means / unit. It is infinite for a single sample."""
        if self.count == 1:
            return self.products + np.inf
        return self.products / (self.count * (self.count - 1)) * (self.unit / unit)[..., None] ** 2

    def stderr(self) -> np.ndarray:
        """Return the standard errors of the means."""
        return self.unit * np.sqrt(np.diagonal(self.covariance(self.unit), axis1=-2, axis2=-1))


def slope_weights(x: np.ndarray) -> np.ndarray:
    """Return the w for which the least-squares line through the points (x, y) has slope w @ y."""
    return (x - x.mean()) / ((x - x.mean()) ** 2).sum()


def order(h: ArrayLike, errors: ArrayLike) -> float:
    """Fit the p for which the size of the error is like h^p, by least squares on logarithms.

    For the order in time, h is tau. For the order in space, h is 1/n. The slope means little unless
    each error is well above its standard error, and the reference is much finer than each level.

    Examples
    --------
    >>> from spdelib import core
    >>> round(core.order([1 / 2, 1 / 4, 1 / 8], [1 / 4, 1 / 16, 1 / 64]), 6)
    2.0
    """
    x, sizes = np.log(np.asarray(h, float)), np.abs(np.asarray(errors, float))
    if x.shape != sizes.shape:
        raise ValueError("give one error for each h. Of a Mean, pass its `value`")
    if len(set(x)) < 2 or not (np.isfinite(x).all() and (sizes > 0).all()):
        raise ValueError("an order needs two or more different h > 0, and no error of 0")
    return float(slope_weights(x) @ np.log(sizes))
