"""The memory and the time that a run will need."""

from agents._defaults import SHARED, models_of
from agents._files.checkpoint import Run
from agents._learning.simulators import allocate_envs
from agents._nn.link_features import FEATURE_NAMES
from agents._settings import AnySettings, ResolvedSettings
from cocomp_base.checks import check_memory
from cocomp_base.errors import InputError
from cocomp_base.progress import LONG_WAIT_S, log
from cocomp_env._internal import NetworkModel, SystemModel

# Rough times on one core of a 2024 server, with the default sizes of network. The progress bar corrects them.
_PPO_ROW_S, _PATHWISE_ROW_S = 4e-6, 1e-6
_ORACLE_WORK_S = 2e-7


def _rows(model: SystemModel, architecture: str) -> tuple[int, int]:
    """The rows and columns that one observation gives the neural network."""
    if architecture != SHARED:
        return 1, len(model.observation_names)
    network = NetworkModel.of(model).scenario
    return network.users * network.helpers, len(FEATURE_NAMES)


def check_training(env: object, given: AnySettings) -> None:
    """Refuse a run that needs too much memory, or whose CPU log is too short."""
    models, settings = models_of(env), given.resolved(env)
    if isinstance(settings, ResolvedSettings):
        if settings.n_envs < len(models):
            raise InputError(f"n_envs must be at least {len(models)}, the number of scenarios in the mixture")
        for model, count in zip(models, allocate_envs(models, settings.n_envs), strict=True):
            model.make_simulator(count, "train", "cost" if settings.reward == "cost" else "regret")
            rows, columns = _rows(model, settings.architecture)
            rollout_bytes = 8 * count * settings.n_steps * rows * (columns + 8)
            check_memory(rollout_bytes * len(models), "a rollout", "lower n_envs or n_steps")
    else:
        for model, count in zip(models, allocate_envs(models, settings.n_envs * len(models)), strict=True):
            rows, columns = _rows(model, settings.architecture)
            step_bytes = 4 * rows * (columns + settings.width * settings.depth) + 16 * model.action_size + 200
            batch_bytes = count * min(settings.horizon or model.mean_steps, model.mean_steps) * step_bytes
            check_memory(batch_bytes, "a batch of episodes", "lower n_envs or width")
            model.make_simulator(count, "train", None)
    for model in models:
        model.check("validation")


def expected_seconds(run: Run) -> float:
    """Roughly how long the rest of a run will take. Warns if the link's regret reward makes it slow."""
    models, settings = models_of(run.scenarios), run.settings
    steps, shares = settings.total_steps - run.steps_done, allocate_envs(models, 100 * len(models))
    is_ppo = isinstance(settings, ResolvedSettings)
    uses_oracle = isinstance(settings, ResolvedSettings) and settings.reward != "cost"
    total_s = 0.0
    for model, share in zip(models, shares, strict=True):
        step_s = (_PPO_ROW_S if is_ppo else _PATHWISE_ROW_S) * _rows(model, settings.architecture)[0]
        if uses_oracle:
            step_s += model.regret_step_s + _ORACLE_WORK_S * model.work_per_instance / model.mean_steps
        total_s += steps * step_s * share / sum(shares)
    if uses_oracle and (added_s := steps * models[0].regret_step_s) > 5 * LONG_WAIT_S:
        log.warning(
            "The regret reward solves the rest of the episode at each of its %s steps, which will add "
            "roughly %s minutes to this run. --reward cost and --algorithm pathwise need no solving.",
            f"{models[0].mean_steps:,.0f}",
            f"{added_s / 60:,.0f}",
        )
    return total_s
