"""Reference values that involve no sampling: `law` for an affine f, and `gibbs` for white noise.

Start at `gaussian`.
"""

from .gaussian import Gaussian, gibbs, law

__all__ = ["Gaussian", "gibbs", "law"]
