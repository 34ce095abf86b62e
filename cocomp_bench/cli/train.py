"""``cocomp train``: PPO, or pathwise gradients."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cocomp_bench.cli import _options as options

if TYPE_CHECKING:
    from agents import Agent


def train(
    env: options.EnvId = None,
    scenario_file: options.ScenarioFile = None,
    settings: options.Settings = None,
    trace: options.TraceFile = None,
    algorithm: Annotated[
        str | None, typer.Option(help="ppo, or pathwise, which is far quicker.", show_default="ppo")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The run's folder.", show_default="runs/ALGORITHM")] = None,
    steps: Annotated[int | None, typer.Option(help="Environment steps.", show_default="4,000,000")] = None,
    seed: Annotated[int | None, typer.Option(help="Reproduces a run.", show_default="0")] = None,
    reward: Annotated[
        str | None, typer.Option(help="For PPO: regret or cost.", show_default="regret")
    ] = None,
    ppo: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="Change a field of agents.Settings.")
    ] = None,
    pathwise: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="Change a field of agents.PathwiseSettings.")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="AGENT", help="Start from a run's folder, or a shipped agent's name."),
    ] = None,
    resume: Annotated[
        bool,
        typer.Option(
            "--resume", help="Go on from the last checkpoint in --out; --steps may raise its total."
        ),
    ] = False,
    tensorboard: Annotated[bool, typer.Option("--tensorboard", help="Also log for TensorBoard.")] = False,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Train a causal agent."""
    import agents
    from agents._internal import resume_as_asked, settings_from, trained_on
    from cocomp_env._internal import build_scenario

    if resume and overwrite:
        raise ValueError("--resume keeps a run and --overwrite replaces it; choose one")
    if resume and start is not None:
        raise ValueError("--resume goes on with a run and --from begins one; choose one")
    chosen = options.chosen_settings(env, scenario_file, settings, trace)
    tuning = _tuning(algorithm, {"ppo": ppo, "pathwise": pathwise}, steps=steps, reward=reward)
    scenario = build_scenario(chosen)[1] if chosen else None
    if not resume:
        scenario = scenario or trained_on(start) or build_scenario({})[1]
    if start is not None and "algorithm" not in tuning:
        described = getattr(agents.load(start, scenario, transfer=True), "description", {})
        tuning["algorithm"] = described.get("settings", {}).get("algorithm", "ppo")
    out = out or Path("runs", tuning.get("algorithm", "ppo"))
    try:
        if resume:
            agent = resume_as_asked(out, scenario, tuning, seed, tensorboard, _show)
        else:
            agent = agents.train(
                scenario,
                settings_from(tuning),
                seed=seed or 0,
                start=start,
                out=out,
                overwrite=overwrite,
                tensorboard=tensorboard,
                on_validation=_show,
            )
    except KeyboardInterrupt:
        if any(out.glob("checkpoint.*")):
            go_on = options.command_line("train", "--resume", "--out", out)
            print(f"Stopped. Go on with: {go_on}", file=sys.stderr)
        raise typer.Exit(130) from None
    _conclude(agent, out, as_json)


def _tuning(algorithm: str | None, assigned: dict[str, list[str] | None], **named: Any) -> dict[str, Any]:
    """The settings that were given. Those of an algorithm choose it, unless another was chosen."""
    from cocomp_base import checks
    from cocomp_base.settings import split_assignments

    tuning: dict[str, Any] = {}
    for name, assignments in assigned.items():
        if assignments:
            if (algorithm := algorithm or name) != name:
                raise ValueError(f"--{name} has no effect on {algorithm}; keep the options of one algorithm")
            tuning = split_assignments(assignments, f"--{name}")
    if algorithm is not None:
        named["algorithm"] = checks.choice("algorithm", algorithm, assigned)
    for name, value in named.items():
        if value is not None and tuning.setdefault(name, value) is not value:
            raise ValueError(f"--{name} and --{algorithm} {name}= say the same thing; keep one")
    return tuning


def _show(point: dict[str, float]) -> None:
    from cocomp_base.progress import console
    from cocomp_bench._formatting import energy_text

    console().print(
        f"{point['steps']:>12,} steps   validation regret {energy_text(point['mean_regret_j']):>10}   "
        f"missed {point['miss_rate']:5.1%} ({point['unavoidable_miss_rate']:.1%} unavoidable)",
        soft_wrap=True,
    )


def _conclude(agent: "Agent", out: Path, as_json: bool) -> None:
    from cocomp_bench import _output
    from cocomp_bench._charts import learning_curve

    curve = agent.description["curve"]
    origin = {"format_version": _output.FORMAT_VERSION} | {
        name: agent.description[name] for name in ("scenario", "seed", "versions")
    }
    columns = {name: [point[name] for point in curve] for name in curve[0]}
    _output.write_csv(out / "curve.csv", columns | {"format_version": [_output.FORMAT_VERSION] * len(curve)})
    _output.save_figure(learning_curve(curve), out / "curve.png", origin)
    if as_json:
        print(_output.as_json({"path": str(out)} | origin | agent.description), end="")
    else:
        # A folder called ppo or mpc would be taken for the built-in policy.
        folder = out if len(out.parts) > 1 else f".{os.sep}{out}"
        scoring = options.command_line("evaluate", folder, *options.scenario_options(agent.scenario))
        print(f"Saved the agent and its learning curve, curve.png, in {out}. Score it with:\n  {scoring}")
