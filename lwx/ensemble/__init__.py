"""Many trajectories: plan them, cut them into Dask tasks, and write what returns."""
