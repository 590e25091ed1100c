"""Test a user's functions, derivative and norms before any work."""
