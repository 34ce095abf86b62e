"""What ``cocomp sweep`` is made of. A Dask scheduler imports this, so it loads nothing itself."""
