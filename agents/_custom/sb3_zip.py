"""Loading the .zip file of a Stable-Baselines3 model."""

import json
import zipfile
from importlib import import_module
from pathlib import Path

from cocomp_base.errors import InputError
from cocomp_base.plugins import wrap_user_errors

# By the module of the policy class. Algorithms that share a module differ only in how they learn.
_ALGORITHMS = {
    "stable_baselines3.common.policies": "stable_baselines3.PPO",
    "stable_baselines3.dqn.policies": "stable_baselines3.DQN",
    "stable_baselines3.sac.policies": "stable_baselines3.SAC",
    "stable_baselines3.td3.policies": "stable_baselines3.TD3",
    "sb3_contrib.ars.policies": "sb3_contrib.ARS",
    "sb3_contrib.common.maskable.policies": "sb3_contrib.MaskablePPO",
    "sb3_contrib.common.recurrent.policies": "sb3_contrib.RecurrentPPO",
    "sb3_contrib.crossq.policies": "sb3_contrib.CrossQ",
    "sb3_contrib.qrdqn.policies": "sb3_contrib.QRDQN",
    "sb3_contrib.tqc.policies": "sb3_contrib.TQC",
}
_MAX_BYTES = 100_000_000


def load_archive(path: Path, unpickle: bool) -> object:
    """The model in an archive. Its algorithm is found without running any of it."""
    if not path.is_file():
        raise FileNotFoundError(f"there is no model at {path}; check the path")
    if not unpickle:
        raise InputError(
            f"{path} holds pickles, which can run code, so it is not opened. If you trust it, add --unpickle "
            "(in Python, unpickle=True)"
        )
    try:
        with zipfile.ZipFile(path) as archive, archive.open("data") as file:
            module = json.loads(file.read(_MAX_BYTES))["policy_class"]["__module__"]
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError):
        raise InputError(f"{path} is damaged, or is not a Stable-Baselines3 model; save it again") from None
    if module not in _ALGORITHMS:
        raise InputError(
            f"{path} has a policy from {module!s:.60}, whose algorithm we cannot tell. Load it in a "
            "Python file, and name it as file.py:model"
        )
    package, _, algorithm = _ALGORITHMS[module].partition(".")
    with wrap_user_errors(f"loading {path}"):
        # The model will not train, so a replay buffer would only take memory.
        return getattr(import_module(package), algorithm).load(
            path, device="cpu", custom_objects={"buffer_size": 1}
        )
