"""The public functions that simulate, their results, and their error bars.

Start at `averages`.

- `averages`: `expectation`, `time_average` and `running_average`, and the estimate of their bias.
- `convergence`: tables of weak and strong errors against a finer reference.
- `orders`: the order of convergence that fits such a table.
- `damping`: how much of the high modes survives a step, which `orders` warns of.
- `simulation`: `simulate` and `load`, which return `Paths`.
- `paths`: the class `Paths`, and the file that it is saved in.
- `repeated_noise`: the warning that a run draws the noise that made its `start`.
- `estimate`: the class `Estimate`, a number with its error bar.
- `tails`: wider error bars for rare events and heavy tails.
- `smoothness`: the orders of convergence that theory predicts for a problem and a test function.
- `settings`: how the arguments that these functions share become levels and jobs.
- `interface`: the documentation of those arguments, and the decorators of the public functions.
"""
