"""The rule `valley`, which lwx 0.2.0 called `auto`. Its choices must not change."""
