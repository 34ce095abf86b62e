"""The paper's result figures, behind ``cocomp paper``. Nothing here is public API."""
