"""Typed text and users' callables, turned into numbers and functions of arrays.

Start at `inputs` for numbers, and at `formula` for text.
"""
