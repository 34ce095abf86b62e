"""Computation offloading: Gymnasium environments, an exact oracle, and causal baselines.

Importing this package registers the environment ids. It does not load torch or Matplotlib.

Examples
--------
>>> import gymnasium as gym
>>> import cocomp
>>> env = gym.make("CoComp/OneShot-v0")
>>> score = cocomp.evaluate("ppo-regret", env, episodes=100)
>>> score.mean_regret_j > 0
True
"""

from importlib.metadata import version as _version

from cocomp_base.shadowing import refuse_shadowing as _refuse_shadowing

_refuse_shadowing("oracle", "agents")
# ruff: noqa: E402

from agents import (
    POLICIES,
    Agent,
    Bound,
    CausalOptimum,
    ForecastMpc,
    PaperPredicted,
    PathwiseSettings,
    Policy,
    Settings,
    load,
    make_vec_env,
    non_causal,
    regret_bound,
)
from cocomp_bench import Comparison, Score, benchmark_devices, compare, evaluate, run_benchmark
from cocomp_bench._training import resume, train
from cocomp_env import (
    ENV_IDS,
    REWARD_UNIT_J,
    Model,
    NetworkScenario,
    Scenario,
    decode,
    forecasts,
    load_scenario,
    parallel_env,
)
from cocomp_env.traces import Trace, fit_spells, read_trace
from cocomp_env.wrappers import DiscreteActions, ScaledActions, UniformInfo
from oracle import (
    BatchSolution,
    InfeasibleError,
    Instance,
    InstanceBatch,
    Network,
    NetworkBatch,
    Solution,
    SolverError,
    solve,
    solve_batch,
)

__version__ = _version("cocomp")

__all__ = [
    "ENV_IDS",
    "POLICIES",
    "REWARD_UNIT_J",
    "Agent",
    "BatchSolution",
    "Bound",
    "CausalOptimum",
    "Comparison",
    "DiscreteActions",
    "ForecastMpc",
    "InfeasibleError",
    "Instance",
    "InstanceBatch",
    "Model",
    "Network",
    "NetworkBatch",
    "NetworkScenario",
    "PaperPredicted",
    "PathwiseSettings",
    "Policy",
    "ScaledActions",
    "Scenario",
    "Score",
    "Settings",
    "Solution",
    "SolverError",
    "Trace",
    "UniformInfo",
    "__version__",
    "benchmark_devices",
    "compare",
    "decode",
    "evaluate",
    "fit_spells",
    "forecasts",
    "load",
    "load_scenario",
    "make_vec_env",
    "non_causal",
    "parallel_env",
    "read_trace",
    "regret_bound",
    "resume",
    "run_benchmark",
    "solve",
    "solve_batch",
    "train",
]
