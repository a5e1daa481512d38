"""Many sites' replays in parallel, on local cores or on a Dask cluster."""
