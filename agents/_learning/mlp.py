from agents._networks.mlp import MLP

__all__ = ["MLP"]
