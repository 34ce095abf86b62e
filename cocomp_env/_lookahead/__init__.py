"""Look-ahead for any model: its scenario keys, and the forecast that is appended to an observation."""
