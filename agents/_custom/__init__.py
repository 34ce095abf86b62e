"""Users' policies: loading them, checking them against their environment, and calling them."""
