"""Checked parameters, tables and figures, for use in any notebook.

- `notebook`: `Run`, which reads a notebook's parameters and shows its results. Start here.
- `parameters`: the rules by which `Run` reads and checks parameters.
- `tables`: a table as text, HTML, CSV and LaTeX, and the formatting of its numbers.
- `plots`: figures with several panels.
- `_error_plot`: `spdelib.plot_errors`, which draws errors on logarithmic axes.
- `style` and `book.mplstyle`: the colours, markers and Matplotlib style of the book.
- `times`: times that are multiples of a step.
"""
