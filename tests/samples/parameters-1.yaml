# A parameter file of format 1.
format: 1
samples: 1e3
seed: 7
02_spatial_order:
  ns: [2, 4, 8]
  tau: 2^-10
your_own_equation:
  f: u - u^3
  tol: 1e-3
  tamed: false
