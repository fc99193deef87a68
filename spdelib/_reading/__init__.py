"""Turn the user's text and callables into numbers and into functions of arrays.

- `inputs` reads and checks numbers, lists and names.
- `typography` splits the text of a formula into tokens.
- `grammar` parses the tokens into a program: the formula in postfix order.
- `formula` evaluates a program on arrays.
- `functions` gives formulas and callables (f, g, q, u0, ...) a common interface.
- `observables` reads the test functions phi.
- `ambiguities` warns of arguments that may have been meant otherwise than they are read.
- `refusals` keeps the library's frames out of the traceback when bad input is refused.
- `fast_numpy` has fast powers and sines, and limits BLAS to one thread.

Start at `inputs` for numbers, and at `formula` for text.
"""
