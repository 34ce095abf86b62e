"""Users' own policies: finding them, checking that they fit, and calling them as they expect."""
