"""Model-predictive control and Lyapunov optimisation, and the tuning of their parameters."""
