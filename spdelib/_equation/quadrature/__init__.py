"""The quadrature rules."""
