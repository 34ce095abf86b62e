"""The simulator behind the interfaces of Gymnasium, Stable-Baselines3 and PettingZoo."""
