"""Make a `Problem` from what users have: a matrix, a JAX function, RegPy or ODL."""
