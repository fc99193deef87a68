"""All that serves earlier releases: their module paths and names, checkpoint keys and chapters.

Only `spdelib/__init__.py` and `_engine/storage/checkpoint.py` import from this package.
"""
