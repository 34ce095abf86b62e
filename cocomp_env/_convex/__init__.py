"""Users' own convex system models: from one slot in CVXPY to a simulator, an oracle and planners."""
