"""The equation, and the parts that discretise it: bases, quadrature rules and schemes.

Start at `problem`, then read `basis` and `schemes`.

`problem`      reads the user's arguments into a `Problem`.
`data`         has its base class `Equation`, which gives A, M, Q, f and u0 in the basis.
`covariance`   turns a covariance function of the noise into a matrix in the basis.
`stability`    tests whether an equation has a solution, an invariant law, and the paper's form.
`extent`       finds the centre and the scale of the values of u.
`assumptions`  has the report on the paper's assumptions, and estimates its constants.
`basis`        has the sine, cosine and Fourier bases on an interval.
`space`        joins a basis for each direction into a domain with its boundary conditions.
`grids`        transforms between coefficients and values on a quadrature grid.
`nufft`        does that quickly for arbitrary points.
`quadrature/`  has the quadrature rules, and chooses between them.
`field`        evaluates test functions of u.
`schemes`      has the time-stepping schemes.
`step`         describes what a scheme's `advance` is given.
"""
