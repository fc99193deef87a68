"""Checkpoints and their keys."""
