"""The `spdelib` command, which runs notebooks into a folder of results and pages.

Start at `cli`, then read `catalogue` and `runner`.
"""
