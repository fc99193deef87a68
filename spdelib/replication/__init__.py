"""The paper's printed numbers, and the rules by which the book's notebooks judge their results.

- `paper`: the paper's example and its printed tables. Start here.
- `closed_form`: the errors of the linearised example, which need no sampling.
- `verdicts`: the statistical tests that give a verdict on a claim.
- `comparison`: our numbers beside the paper's, as rows of a table or as text.
- `claims/`: the claims of each notebook, in a module with that notebook's name.
- `costs`: timings of the schemes and of `ergodic_limit`.
- `sliders`: an interactive picture of a path.
- `printed/`: our stored run of Figure 1a at the paper's parameters.
"""
