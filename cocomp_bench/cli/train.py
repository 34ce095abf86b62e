"""``cocomp train``: PPO, or pathwise gradients."""

import itertools
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cocomp_base.errors import InputError
from cocomp_base.text import command_line
from cocomp_bench.cli import _options as options

if TYPE_CHECKING:
    from agents import Agent
    from cocomp_bench._formatting import Unit
    from cocomp_env._internal import BaseScenario


def train(
    env: options.EnvId = None,
    scenario_file: options.ScenarioFile = None,
    settings: options.Settings = None,
    trace: options.TraceFile = None,
    mix: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,...", help="Train one agent on every combination of these sizes, gains or loads."
        ),
    ] = None,
    algorithm: Annotated[
        str | None, typer.Option(help="ppo, or pathwise, which is far faster.", show_default="ppo")
    ] = None,
    architecture: Annotated[
        str | None,
        typer.Option(
            help="dense, or shared: the same weights for every link.",
            show_default="shared if there are several links",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The run's folder.", show_default="runs/ALGORITHM")] = None,
    steps: Annotated[
        int | None, typer.Option(help="Environment steps.", show_default="2 or 4 million")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Reproduces a run.", show_default="0")] = None,
    reward: Annotated[
        str | None,
        typer.Option(
            help="For PPO: regret, per-user-regret or cost.",
            show_default="regret, per user with shared weights",
        ),
    ] = None,
    ppo: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="Change a field of cocomp.Settings.")
    ] = None,
    pathwise: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="Change a field of cocomp.PathwiseSettings.")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="AGENT", help="Start from a run's folder, or a pretrained agent's name."
        ),
    ] = None,
    resume: Annotated[
        bool,
        typer.Option(
            "--resume", help="Continue from the last checkpoint in --out; --steps may raise its total."
        ),
    ] = False,
    tensorboard: Annotated[bool, typer.Option("--tensorboard", help="Also log for TensorBoard.")] = False,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Train a causal agent."""
    import agents
    from agents._internal import resume_as_asked, settings_from, starting_algorithm, trained_on
    from cocomp_env._internal import build_scenario

    if resume and overwrite:
        raise InputError("--resume keeps a run and --overwrite replaces it; choose one")
    if resume and start is not None:
        raise InputError("--resume continues a run and --from begins one; choose one")
    chosen = options.chosen_settings(env, scenario_file, settings, trace)
    hyperparameters = _hyperparameters(
        algorithm, {"ppo": ppo, "pathwise": pathwise}, steps=steps, reward=reward, architecture=architecture
    )
    scenarios = _scenarios(chosen, mix or []) if chosen or mix else None
    if not resume:
        scenarios = scenarios or [trained_on(start) or build_scenario({})[1]]
    if scenarios and start is not None and "algorithm" not in hyperparameters:
        hyperparameters["algorithm"] = starting_algorithm(start, scenarios[0])
    out, show = out or Path("runs", str(hyperparameters.get("algorithm", "ppo"))), _CurvePrinter(scenarios)
    try:
        if resume:
            agent = resume_as_asked(out, scenarios, hyperparameters, seed, tensorboard, show)
        else:
            agent = agents.train(
                scenarios,
                settings_from(hyperparameters),
                seed=seed or 0,
                start=start,
                out=out,
                overwrite=overwrite,
                tensorboard=tensorboard,
                on_validation=show,
            )
    except KeyboardInterrupt:
        if any(out.glob("checkpoint.*")):
            # A run's files never cause an import, so the options that may name code are repeated.
            given: list[tuple[str, object]] = [("--env", env), ("--scenario", scenario_file)]
            for name, values in (("--set", settings), ("--trace", trace), ("--mix", mix)):
                given += [(name, value) for value in values or ()]
            again = [word for pair in given if pair[1] for word in pair] + ["--tensorboard"] * tensorboard
            command = command_line("train", "--resume", "--out", out, *again)
            print(f"Stopped. Continue with: {command}", file=sys.stderr)
        raise typer.Exit(130) from None
    _conclude(agent, out, chosen.get("env"), as_json)


def _scenarios(settings: dict[str, Any], mix: list[str]) -> list["BaseScenario"]:
    """A scenario for each combination of the values of ``--mix``."""
    from cocomp_base.settings import split_assignments
    from cocomp_env._internal import build_scenario, checked_settings

    texts = split_assignments(mix, "--mix")
    if any("[" in text for text in texts.values()):
        raise InputError("--mix takes single values, as in users=2,5,10; cocomp.train takes any list")
    points = itertools.product(*(text.split(",") for text in texts.values()))
    return [
        build_scenario(
            settings | checked_settings(dict(zip(texts, point, strict=True)), env=settings.get("env"))
        )[1]
        for point in points
    ]


def _hyperparameters(
    algorithm: str | None, assigned: dict[str, list[str] | None], **named: object
) -> dict[str, object]:
    """The settings that were given. Those of an algorithm choose it, unless another was chosen."""
    from cocomp_base import checks
    from cocomp_base.settings import split_assignments

    given: dict[str, object] = {}
    for name, assignments in assigned.items():
        if assignments:
            if (algorithm := algorithm or name) != name:
                raise InputError(f"--{name} has no effect on {algorithm}; keep the options of one algorithm")
            texts = split_assignments(assignments, f"--{name}")
            given = {key: text for key, text in texts.items() if text != "None"}  # None is the default
    if algorithm is not None:
        named["algorithm"] = checks.choice("algorithm", algorithm, assigned)
    for name, value in named.items():
        if value is not None and given.setdefault(name, value) is not value:
            raise InputError(f"--{name} and --{algorithm} {name}= say the same thing; keep one")
    return given


class _CurvePrinter:
    """Prints each point of the learning curve, all in the unit that suits the first."""

    def __init__(self, scenarios: list["BaseScenario"] | None) -> None:
        from cocomp_env._internal import SystemModel

        self._model_unit = SystemModel.of(scenarios[0]).unit if scenarios else "J"
        self._unit: Unit | None = None

    def __call__(self, point: dict[str, float]) -> None:
        from cocomp_base.progress import console
        from cocomp_bench._formatting import Unit, unit_for

        regret = point["mean_regret_j" if "mean_regret_j" in point else "mean_regret"]
        if self._unit is None:
            self._unit = unit_for([regret]) if self._model_unit == "J" else Unit(self._model_unit, 1.0)
        text = f"{point['steps']:>12,} steps   validation regret {self._unit.text(regret):>10}"
        if "miss_rate" in point:
            text += f"   missed {point['miss_rate']:5.1%} ({point['unavoidable_miss_rate']:.1%} unavoidable)"
        console().print(text, soft_wrap=True)


def _conclude(agent: "Agent", out: Path, env: str | None, as_json: bool) -> None:
    from cocomp_bench import _output
    from cocomp_bench._training import write_curve
    from cocomp_env._internal import names_model

    origin = write_curve(agent, out)
    if as_json:
        print(_output.as_json({"path": str(out)} | origin | agent.description), end="")
    else:
        # A folder called ppo or mpc would be taken for the built-in policy.
        folder = out if len(out.parts) > 1 else f".{os.sep}{out}"
        sampler = agent.scenario.to_dict().get("sampler")
        code = ["--env", env] if names_model(env) else ["--set", f"sampler={sampler}"] if sampler else []
        scoring = command_line("evaluate", folder, "--scenario", folder, *code)
        print(f"Saved the agent and its learning curve, curve.png, in {out}. Evaluate it with:\n  {scoring}")
