"""The compiled path: the solver's own NumPy code, traced once and then run as machine code.

A step is run on `symbols`, which record what is done to them. A `writer` turns that record into a
`tape` of calls to small `kernels` and `transforms`, which `jit` compiles. Each works on one tile:
as many samples as fill a vector. Only `screening` and its imports work without llvmlite.
"""
