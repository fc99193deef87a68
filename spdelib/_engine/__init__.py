"""The engine runs a job: in blocks of samples, over workers, and through checkpoints.

A call passes through these modules, in this order:

- `ensemble` shares out the blocks, and combines their records into states or means.
- `workers` sends each block to a process, where `solver` carries it on for some seconds.
- `block` sets up the steppers and observers of one block, and hands them to `core.loop.run`.
- `coupling` leads the normals to each level, and `observers` records the probes.

`choice` decides between that NumPy path and the one in `compiled/`. `storage/` has checkpoints and
their keys, `cluster` takes the place of processes under Dask, and `progress` reports on a run.
The engine knows nothing of the checks on a run, which are in `_checks`.
"""
