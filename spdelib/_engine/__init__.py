"""Advances coupled levels on one stream of noise, over workers and through checkpoints.

Start at `job`, then read `chain` and `solver`. The rest can be skipped.
"""
