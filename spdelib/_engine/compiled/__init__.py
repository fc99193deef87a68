"""The compiled path runs the solver's own NumPy step as machine code.

NumPy spends time on each call, and sweeps through memory once for each operation. Both costs can
be avoided, because every step does the same operations on other numbers. So the step is run once on
stand-ins for arrays, which note the operations in place of doing them. These notes are turned into
a few loops in machine code, which then take the steps. The words for this are:

- A *symbol* is such a stand-in, and a *trace* is what it notes: the graph of a computation.
- A *kernel* is a small function in machine code, such as "evaluate u - u^3 at all grid points".
- A processor applies one instruction to a *vector* of several numbers. Each place in the vector is
  a *vector lane*, and here each lane holds another sample.
- A *tile* is as many samples as a vector has lanes. One tile goes through a whole series of kernels
  before the next, so that its data stay in the processor's cache.
- A *transform stage* is one sparse factor of the matrix that takes coefficients to grid values.
- A *schedule* lists the calls of kernels, with the steps at which each is due.

A step of u_t = u_xx + u - u^3 + noise passes through these files, in this order:

1. `symbols`: arithmetic on symbols builds a trace. For f, that is subtract(u, multiply(...)).
2. `screening` decides whether a user's Python function or scheme may be replaced by its trace, and
   compares the two again during the run. Code that it refuses is called from Python in each step.
3. `tracing` is the back end under which the ordinary `Chain` works on symbols. One step of that
   chain gives the trace y -> u -> f(u) -> F -> next y. This file also traces phi.
4. `writer` cuts the trace at its transforms and sums, and chooses a kernel for each piece.
5. `arithmetic` writes the kernels for pointwise work, such as f(u), and `transforms` those for
   y -> u and f(u) -> F. `normals` writes the kernel that draws the noise, which is not traced.
6. `jit` is what these three write with. It builds a kernel as text in the language of LLVM, a
   compiler library, which translates the text into machine code. That code is kept on disk.
7. `schedule` lays the samples out in tiles, and runs the calls of kernels from step to step.

`block` puts these parts together for a block of samples, and is where the engine enters. Before the
first use on a machine, `verdict` runs `selftest` in a child process and remembers the outcome.

Checkpoints need `screening` on the NumPy path too, so it and `symbols` must not import llvmlite.
"""
