"""Run jobs as Dask tasks, on threads or on a cluster that shares no file with the driver."""
