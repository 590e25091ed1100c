"""Record quantities along a path. Nothing here knows of Dask, Zarr or rules."""
