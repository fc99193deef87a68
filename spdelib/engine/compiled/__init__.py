"""The compiled path: the solver's own NumPy code, traced once and then run as machine code.

A step is run on `symbols`, which record what is done to them. A `tape` turns that record into calls
of small `kernels` and `transforms`, which `jit` compiles. Each works on one tile: as many samples
as fill a vector register. Only `symbols` and `screening` can be imported without llvmlite.
"""
