"""Inverse problems: what one is, the built-in ones, and ways to bring your own."""
