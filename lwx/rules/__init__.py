"""Stopping rules: reductions over k that see nothing but a Dataset."""
