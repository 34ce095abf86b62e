"""The parts of ``cocomp sweep``. A Dask scheduler imports this package, so it loads nothing itself."""
