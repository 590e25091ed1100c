"""Fit the rule `auto` to simulated runs. docs/explanation/auto.md describes the method."""
