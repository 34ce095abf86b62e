"""The environments, written once for every model."""
