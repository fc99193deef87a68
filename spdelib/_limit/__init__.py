"""`ergodic_limit`: the mean under the invariant law of the equation itself, to a tolerance.

Start at `multilevel`.
"""
