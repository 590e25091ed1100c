"""One measurement in, one reconstruction out."""
