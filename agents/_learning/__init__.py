"""Training by PPO (``ppo.py``) or pathwise gradients (``pathwise.py``). ``train.py`` starts both."""
