"""The neural networks of trained agents, in NumPy."""
