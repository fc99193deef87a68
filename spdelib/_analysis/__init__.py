"""The public functions that simulate, and their error bars.

Start at `averages`.
"""
