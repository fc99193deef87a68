"""The quadrature rules, and the choice between them.

`choice`      says which rule is taken for which integral. Read its docstring first.
`rules`       has the rules on an interval that do not depend on the integrand.
`panels`      divides the domain into panels on which a function of the position is smooth.
`projection`  computes the coefficients of a function of the position, such as u0.
`integrand`   examines a function of u and the position, and builds rules that are adapted to it.
"""
