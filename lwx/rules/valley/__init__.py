"""The rule `valley`, which is also `auto`. Its choices must not change."""
