"""The paper's method, whole, in NumPy and SciPy alone.

The paper is Chen, Gan and Wang, "A full-discrete exponential Euler approximation of the invariant
measure for parabolic stochastic partial differential equations". Numbers such as (4.1) are those of
its equations. Here its equation (1.1) is

    du = (u_xx + f(u)) dt + dW^Q   on 0 < x < 1,   with u = 0 at x = 0 and at x = 1.

The solution forgets its initial condition, and its law tends to the invariant measure. The aim is
the mean of a test function phi under that measure. Read the files in this order:

1. `basis`: the sine basis, and the Galerkin projection of f. This is the discretisation in space.
2. `noise`: seeded normal numbers, and their sums over longer steps.
3. `schemes`: the exponential Euler scheme and its rival. This is the discretisation in time.
4. `loop`: the loop that advances several discretisations on the same noise.
5. `statistics`: means with standard errors, and orders of convergence.
6. `estimators`: `simulate`, `time_average` and `weak_errors`, which put these together.
7. `experiments`: the paper's example, and its four experiments. To run one:

       from spdelib.core import experiments
       experiments.ergodicity(experiments.WHITE)

The rest of spdelib runs on this noise, these schemes, this loop and these statistics. It adds other
equations, formulas given as text, checks, parallel workers, checkpoints and a compiler. The core
has none of those: it does not warn if a step is too long for f.
"""

from .estimators import simulate, time_average, weak_errors
from .statistics import Mean, order

__all__ = ["Mean", "order", "simulate", "time_average", "weak_errors"]
