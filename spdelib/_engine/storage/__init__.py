"""Checkpoints, and the means to be sure that a checkpoint belongs to the job at hand.

- `checkpoint` reads and writes the state of each block.
- `archive` is the kind of file that holds a state or saved paths. `files` makes each write atomic.
- `keys` makes the key that names a job's files, from everything that affects its numbers.
- `dependencies` digests a user's code for that key, and `spot_checks` tests what the code does.
- `scheme_memory` turns what a user's scheme keeps between steps into arrays.
"""
