"""Copies of the released notebooks import these `Chapter` classes under their old paths.

The classes draw the figures that today's notebooks draw in their cells, and take their verdicts
from `claims`. Their public attributes were released, so each must stay even if it is unused.
"""
