"""The equation, and the pieces that discretise it: a basis, schemes and normal numbers.

Start at `problem`, then read `basis` and `schemes`.
"""
