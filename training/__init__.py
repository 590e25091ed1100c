"""Fit the rule `fitted` to simulated runs. docs/explanation/fitted.md describes the method."""
