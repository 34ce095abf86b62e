"""Heuristics, planners, the causal optimum and trained agents. Only PPO and the ``VecEnv`` load torch."""

from agents._agent import Agent
from agents._bounds.bound import Bound, regret_bound
from agents._dynamic_programming.causal_optimum import CausalOptimum
from agents._forecasting.mpc import ForecastMpc
from agents._forecasting.paper import PaperPredicted
from agents._learning.train import make_vec_env, resume, train
from agents._policy import Policy
from agents._registry import POLICIES, load, non_causal
from agents._settings import PathwiseSettings, Settings

__all__ = [
    "POLICIES",
    "Agent",
    "Bound",
    "CausalOptimum",
    "ForecastMpc",
    "PaperPredicted",
    "PathwiseSettings",
    "Policy",
    "Settings",
    "load",
    "make_vec_env",
    "non_causal",
    "regret_bound",
    "resume",
    "train",
]
