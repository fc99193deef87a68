"""Sample paths, and what can be read off them."""

from __future__ import annotations

import os
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, overload

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from .._discrete.level import Level
from .._equation.problem import Problem
from .._equation.schemes import SCHEMES
from .._equation.space import AXES, items
from .._reading import inputs
from .._reading.fast_numpy import one_thread
from .._reading.functions import Function, Pointwise
from .._reading.inputs import Number
from .._reading.observables import Functions, in_form_of, observables
from . import paths_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import DataArray


def _packed(function: Pointwise) -> bytes:
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception:
        return b""


def _lost(name: str, *_: Any) -> None:
    raise TypeError(f"{name} did not survive pickling; give it again with problem.replace")


def _unpacked(name: str, packed: bytes) -> Any:
    try:
        return pickle.loads(packed)
    except Exception:  # its module may be gone
        return Pointwise(name, partial(_lost, name), 1)


def _coordinates(name: str, given: Any, length: float) -> np.ndarray:
    """Points of [0, length]. Those that round-off has put just outside are moved to its ends."""
    if isinstance(given, str) and (listed := items(given)) != [given]:
        given = listed
    x = np.asarray(given)
    slack = length * (1e-6 if x.dtype == np.float32 else 1e-12)
    if x.dtype.kind not in "fiub":
        x = np.reshape([inputs.number(name, item) for item in x.flat], x.shape)
    x = x.astype(float)
    outside = x[~((x >= -slack) & (x <= length + slack))]
    if outside.size:
        raise ValueError(
            f"points must lie from 0 to {length:.15g}, and {name} = {outside[0]:.15g} does not"
        )
    return np.asarray(x.clip(0, length))


@dataclass(frozen=True, repr=False)
class Paths:
    """The saved states of a simulation, as `simulate` and `load` return them.

    Attributes
    ----------
    problem : Problem
        The equation. It is None if the paths were loaded and it had a callable.
    times : numpy.ndarray
        The times of the states.
    coefficients : numpy.ndarray
        The states in the orthonormal basis, of shape ``(times, samples, n[, n[, n]])``. With given
        end values they leave out the straight line between those.
    noise : numpy.ndarray or None
        With ``save_noise=True``, the coefficients of W^Q at `times`, in the same shape and without
        the factor g. Otherwise None.

    Examples
    --------
    >>> import spdelib as sp
    >>> paths = sp.simulate(sp.Problem(f="u - u^3"), n=16, T=1, samples=3, save_every=0.25)
    >>> paths.times
    array([0.  , 0.25, 0.5 , 0.75, 1.  ])
    >>> paths.coefficients.shape
    (5, 3, 16)
    """

    problem: Problem
    times: np.ndarray
    coefficients: np.ndarray
    noise: np.ndarray | None = None
    _stand_in: Problem | None = field(default=None, kw_only=True)  #: the domain of a lost problem

    @property
    def _domain(self) -> Problem:
        return self._stand_in or self.problem

    def values(self, *axes: ArrayLike) -> np.ndarray:
        """Evaluate u on a grid.

        Parameters
        ----------
        *axes : array_like
            The coordinates in x, and then in y and z: one list for each direction, within the
            domain. A single number in place of a list leaves its axis out.

        Returns
        -------
        numpy.ndarray
            Of shape ``(times, samples, len(x)[, len(y)[, len(z)]])``.

        Examples
        --------
        >>> import spdelib as sp
        >>> paths = sp.simulate(sp.Problem(u0="sin(pi*x)"), n=16, samples=3)
        >>> u = paths.values([0.25, 0.5])
        >>> u.shape
        (2, 3, 2)
        >>> u[0, 0].round(4)  # the start of the first path
        array([0.7071, 1.    ])
        """
        p, u = self._domain, self.coefficients
        if len(axes) != p.dim:
            raise ValueError(f"values takes {p.dim} lists of coordinates, and got {len(axes)}")
        points, size = list(map(_coordinates, AXES, axes, p.space.lengths)), float(u.size)
        for x in points:
            size *= x.size / u.shape[2]
            what = f"values at {x.size:,} points"
            inputs.require_memory(what, 8 * (size + x.size * u.shape[2]), "Use fewer points")
        return p.space.values(u, points)

    def norms(self, order: Number = 0) -> np.ndarray:
        """Give the L2 norm of u, or a Sobolev norm, for every state.

        Parameters
        ----------
        order : float, default 0
            The norm is that of ``(-diffusion Δ)^(order/2) u`` in L2, whatever the operator is. So 1
            gives ``sqrt(diffusion)`` times the L2 norm of the gradient. A negative order needs zero
            boundary values, and with given end values it must be 0 or 1.

        Returns
        -------
        numpy.ndarray
            Of shape ``(times, samples)``.

        Notes
        -----
        The full H1 norm is ``sqrt(norms(0)**2 + norms(1)**2 / diffusion)``.

        Examples
        --------
        The first function of the basis has the norm 1, and its gradient the norm π:

        >>> import spdelib as sp
        >>> paths = sp.simulate(sp.Problem(u0="sqrt(2)*sin(pi*x)"), n=16)
        >>> print(f"{paths.norms()[0, 0]:.4f} {paths.norms(1)[0, 0]:.4f}")
        1.0000 3.1416
        """
        p, n, order = self._domain, self.coefficients.shape[2], inputs.number("order", order)
        if order < 0 and not p.space.dirichlet or p.space.ends and order not in (0, 1):
            raise ValueError(
                f"boundary = {p.boundary!r} has no norm of order = {order:g}; use 0 or 1"
            )
        flat = self.coefficients.reshape(*self.coefficients.shape[:2], -1)
        square = np.einsum("tsi,tsi,i->ts", flat, flat, p.linear_part.laplace(n).ravel() ** order)
        if p.space.ends and order:
            square += p.diffusion * (p.space.ends[1] - p.space.ends[0]) ** 2 / p.length
        elif p.space.ends:
            square += 2 * flat @ p.space.lift_coefficients(n) + p.space.lift_energy
        return np.asarray(np.sqrt(square))

    @overload
    def observe(self, phi: Function) -> np.ndarray: ...  # type: ignore[overload-overlap]
    @overload
    def observe(self, phi: Mapping[str, Function]) -> dict[str, np.ndarray]: ...
    @overload
    def observe(self, phi: Sequence[Function]) -> list[np.ndarray]: ...
    def observe(self, phi: Functions) -> np.ndarray | list[np.ndarray] | dict[str, np.ndarray]:
        """Evaluate a test function on every state, as for a histogram or an autocorrelation.

        Parameters
        ----------
        phi : str, callable, or a list or dict of them
            The test function, as in `expectation`.

        Returns
        -------
        numpy.ndarray, or a list or dict of them
            Of shape ``(times, samples)``.

        Warns
        -----
        UserWarning
            If phi is not finite on some state.

        Examples
        --------
        With f = 0 the invariant law is a Brownian bridge, and u(0.5) has the variance 1/8:

        >>> import spdelib as sp
        >>> paths = sp.simulate(sp.Problem(), tau=1, T=2, samples=2000, scheme="aee")
        >>> sp.Estimate.of(paths.observe("u(0.5)")[-1] ** 2)
        Estimate(0.122 ± 0.004)
        """
        p, n, results = self._domain, self.coefficients.shape[2], []
        reader = Level(p if self.problem else p.replace(q=0), n, 1.0, SCHEMES["ee"]).field
        for one in observables(phi):
            reader.check(one)
            one.check(n, p.dim, self.coefficients[0, 0])
            with one_thread():
                found = [
                    one.checked(y, call=k + 1, field=reader)
                    for k, y in enumerate(self.coefficients)
                ]
            results.append(np.array(found))
            if (bad := ~np.isfinite(results[-1]).all(1)).any():
                inputs.warn(
                    f"phi = {one.function!r} is not finite at {bad.sum()} of the times, the first "
                    f"being t = {self.times[bad][0]:.6g}"
                )
        return in_form_of(phi, results)

    def to_xarray(self, *axes: ArrayLike) -> DataArray:
        """Evaluate u on a grid, and label the axes.

        It needs an extra: ``pip install 'spdelib[xarray]'``.

        Parameters
        ----------
        *axes : array_like
            A flat list of coordinates for each direction, as in `values`.

        Returns
        -------
        xarray.DataArray
            It is named `u`, and lies over `time`, `sample`, `x` and any `y` and `z`.

        Examples
        --------
        >>> import spdelib as sp
        >>> u = sp.simulate(sp.Problem(u0="sin(pi*x)"), n=16).to_xarray([0.25, 0.5, 0.75])
        >>> u.dims
        ('time', 'sample', 'x')
        >>> round(float(u.sel(time=0, x=0.5).mean("sample")), 4)
        1.0
        """
        try:
            import xarray
        except ImportError as error:
            raise ImportError("to_xarray needs an extra: pip install 'spdelib[xarray]'") from error
        u, lengths = self.values(*axes), self._domain.space.lengths
        points = dict(zip(AXES, map(_coordinates, AXES, axes, lengths), strict=False))
        if any(x.ndim > 1 for x in points.values()):
            raise ValueError("to_xarray takes a flat list of coordinates for each direction")
        coordinates = {"time": self.times, "sample": np.arange(u.shape[1]), **points}
        names = [name for name, values in coordinates.items() if values.ndim]
        return xarray.DataArray(u, coordinates, names, "u")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the paths to a file that `load` reads.

        It is a NumPy archive with a format version and no pickle. The problem is in it unless that
        has a callable.

        Parameters
        ----------
        path : str or path
            The file, in a folder that exists. A file of that name is replaced.

        Examples
        --------
        >>> import tempfile
        >>> import spdelib as sp
        >>> paths = sp.simulate(sp.Problem(f="u - u^3"), n=16)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     paths.save(f"{folder}/run.npz")
        ...     print((sp.load(f"{folder}/run.npz").coefficients == paths.coefficients).all())
        True
        """
        arrays = {"times": self.times, "coefficients": self.coefficients, "noise": self.noise}
        paths_file.write(path, arrays, self._domain, self.problem is not None)

    def plot(
        self,
        ax: Axes | None = None,
        sample: Number = 0,
        time: Number | None = None,
        z: Number | None = None,
    ) -> Axes:
        """Draw one path.

        In dimension 1 the picture shows space against time, or with `time` the profile then. In
        dimension 2 it shows the field at one time, and in dimension 3 a slice of that.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        sample : int, default 0
            Which path.
        time : float, optional
            One of `times`. In dimension 2 or 3 the default is the last.
        z : float, optional
            The height of the slice in dimension 3. By default it is half way up.

        Returns
        -------
        matplotlib.axes.Axes
            The axes, to draw more on or to save.

        Examples
        --------
        >>> import spdelib as sp
        >>> paths = sp.simulate(sp.Problem(f="u - u^3"), n=16, save_every=2**-4)
        >>> ax = paths.plot(sample=2)
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('$t$', '$x$')
        """
        p, sizes = self._domain, self._domain.space.lengths
        k = inputs.count("sample", sample, 0, self.coefficients.shape[1] - 1)
        when = self.times[-1] if time is None else inputs.number("time", time)
        at = int(np.abs(self.times - when).argmin())
        if not np.isclose(self.times[at], when, 1e-9, 1e-15 * self.times[-1]):
            raise ValueError(f"time = {time} was not saved; the nearest is {self.times[at]:.15g}")
        if z is not None and p.dim < 3:
            raise ValueError(f"z = {z} chooses a slice, which needs dim = 3")
        height = [sizes[2] / 2] if p.dim == 3 else []
        if z is not None:
            height = [float(_coordinates("z", inputs.number("z", z), sizes[2]))]
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        axes = [
            np.linspace(0, size, max(201, min(4 * self.coefficients.shape[2] + 1, 801)))
            for size in sizes[:2]
        ]
        path = self.coefficients[:, k : k + 1]
        u = Paths(p, self.times, path if p.dim == 1 else path[at : at + 1]).values(*axes, *height)[
            :, 0
        ]
        if p.dim == 1 and time is not None:
            ax.plot(axes[0], u[at])
            ax.set(xlabel="$x$", ylabel="$u$")
            return ax
        (x, y), u = ((self.times, axes[0]), u) if p.dim == 1 else (axes, u[0])
        image = ax.pcolormesh(x, y, u.T, shading="nearest", cmap="cividis", rasterized=True)
        ax.set(xlim=(x[0], x[-1]), ylim=(0, y[-1]), xlabel="$t$" if p.dim == 1 else "$x$")
        ax.set(ylabel="$x$" if p.dim == 1 else "$y$", aspect="auto" if p.dim == 1 else "equal")
        ax.figure.colorbar(
            image, ax=ax, label="$u$", shrink=1 if p.dim == 1 else min(1, 1.5 * y[-1] / x[-1])
        )
        return ax

    def __getstate__(self) -> dict[str, Any]:
        """Callables of the problem are packed apart, so that none can cost the numbers."""
        if self.problem is None:
            return dict(vars(self))
        parts = {
            k: _packed(v) if isinstance(v, Pointwise) else v for k, v in vars(self.problem).items()
        }
        return {**vars(self), "problem": parts}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(parts := state["problem"], dict):
            state = {**state, "problem": Problem.__new__(Problem)}
            vars(state["problem"]).update(
                {k: _unpacked(k, v) if isinstance(v, bytes) else v for k, v in parts.items()}
            )
        vars(self).update(state)

    def __repr__(self) -> str:
        return f"Paths(coefficients of shape {self.coefficients.shape}, T={self.times[-1]:g})"
