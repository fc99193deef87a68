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
        self.products = np.zeros((*shape, shape[-1]))  # sums of products of deviations

    def add(self, values: np.ndarray) -> None:
        """Take in a block of shape (*shape, samples), by Chan, Golub and LeVeque's update."""
        size, block_mean = values.shape[-1], values.mean(-1)
        deviations, shift = values - block_mean[..., None], block_mean - self.mean
        weight = self.count * size / (self.count + size)
        with np.errstate(over="raise"):
            self.products += np.einsum("...is,...js->...ij", deviations, deviations)
            self.products += shift[..., :, None] * shift[..., None, :] * weight
        self.count += size
        self.mean += shift * (size / self.count)

    def covariance(self) -> np.ndarray:
        """Return the covariance matrix of the means. It is infinite for a single sample."""
        if self.count == 1:
            return self.products + np.inf
        return self.products / (self.count * (self.count - 1))

    def stderr(self) -> np.ndarray:
        """Return the standard errors of the means."""
        return np.sqrt(np.diagonal(self.covariance(), axis1=-2, axis2=-1))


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
