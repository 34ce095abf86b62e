"""The agents that come with cocomp, and which of them suits a scenario."""

from collections.abc import Callable
from pathlib import Path

from agents._files.transfer import SIZE_AND_LOAD_KEYS, changed_keys
from cocomp_base.errors import InputError
from cocomp_env._internal import BaseScenario, LinkModel, NetworkModel, SystemModel

_NETWORK_FOLDERS = {(1, 1): "fading", (1, 3): "helpers", (4, 2): "network"}


def _link_folder(name: str, model: SystemModel) -> str:
    scenario = LinkModel.of(model).scenario
    if scenario.mean_gap_s is not None:
        return "bursty"
    return "one-shot" if scenario.buffer_bits is None else "small-buffer"


def _folder_of_same_size(name: str, model: SystemModel) -> str:
    scenario = NetworkModel.of(model).scenario
    if not (folder := _NETWORK_FOLDERS.get((scenario.users, scenario.helpers))):
        raise InputError(
            f"{name} is shipped for {', '.join(f'{n} × {h}' for n, h in _NETWORK_FOLDERS)} users × helpers, "
            f"and this network has {scenario.users} × {scenario.helpers}. Use ppo-shared or pathwise-shared, "
            "or make an agent with cocomp train"
        )
    return folder


def _folder_of_any_size(name: str, model: SystemModel) -> str:
    scenario = NetworkModel.of(model).scenario
    if scenario.shared_band:
        fine_tuned = _has_size_and_load_of("CoComp/SharedBand-v0", scenario)
        return "shared-band-fine-tuned" if fine_tuned else "shared-band"
    if scenario.mean_gap_s is None:
        return "fading" if scenario.helpers == 1 else "helpers"
    return "network" if _has_size_and_load_of("CoComp/Network-v0", scenario) else "mixture"


def _has_size_and_load_of(env_id: str, scenario: BaseScenario) -> bool:
    changed = changed_keys(BaseScenario.named(env_id).to_dict(), scenario.to_dict())
    return not set(changed) & set(SIZE_AND_LOAD_KEYS)


#: By name and model, the function that chooses a pretrained agent's folder in ``trained/``.
FOLDERS: dict[str, dict[type[SystemModel], Callable[[str, SystemModel], str]]] = {
    "ppo": {LinkModel: _link_folder},
    "ppo-regret": {LinkModel: _link_folder, NetworkModel: _folder_of_same_size},
    "pathwise": {LinkModel: _link_folder, NetworkModel: _folder_of_same_size},
    "pathwise-shared": {NetworkModel: _folder_of_any_size},
    "ppo-shared": {NetworkModel: _folder_of_any_size},
}
PRETRAINED = tuple(FOLDERS)


def pretrained_folder(name: str, scenario: BaseScenario) -> Path:
    """The folder of the pretrained agent whose training was most like the scenario."""
    model = SystemModel.of(scenario)
    return Path(__file__).parents[1] / "trained" / FOLDERS[name][type(model)](name, model) / name
