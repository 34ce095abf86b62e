"""What the single-link model and the network share, and a user's own model lacks."""
