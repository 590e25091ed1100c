"""The rule `auto`: a small network that reads the curves. The folder `training` fits it."""
