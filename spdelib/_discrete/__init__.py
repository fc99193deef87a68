"""One discretisation of one problem, and a job of several."""
