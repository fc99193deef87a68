"""Reference values that involve no sampling: `law` for an affine f, and `gibbs` for white noise.

- `gaussian`: `law` and the class `Gaussian`, computed mode by mode.
- `coupled`: the mean and the covariance matrix, where f or the noise couples the modes.
- `_affine`: the affine map that a scheme's step is, if f is affine.
- `feynman_kac`: `gibbs`, by transfer kernels in x.
- `means`: the test functions that have an exact mean under these laws.
"""

from .feynman_kac import gibbs
from .gaussian import Gaussian, law

__all__ = ["Gaussian", "gibbs", "law"]
