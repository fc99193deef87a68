"""The claims of the notebooks, in a module for each notebook.

A module's `judge` takes the notebook's `Run` and its results, and records each claim with a verdict
from `verdicts`. `Run.verdict` then shows the claims. Results are usually keyed by the name of their
problem, such as "white". Some modules also show our tables beside the paper's.

`_judge` has the class `Judge`, which withholds the verdicts if a reader has edited the experiment.
"""
