"""The discrete problem: what is to be computed, and one step of it.

- `level`: one discretisation of one problem, with n modes, a step tau and a scheme.
- `job`: several levels on common noise, and `probes`: the quantities to record of them.
- `chain`: the state of one level for a block of samples, and its step.
- `terms`: the projected drift and noise in that step. `backend` says how they are evaluated.
- `adapter`: the `Step` that a scheme's `advance` is given, with the `solvers` that it offers.
- `trial`: steps of a copy of a scheme outside a run. `stages` uses them to time the calls of F.
- `timing`: what a level needs if f or g depends on t.
- `blow_up`: the errors that a step can raise.
"""
