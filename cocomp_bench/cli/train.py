"""``cocomp train``: PPO on the vector environment."""

import dataclasses
import shlex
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
    out: Annotated[Path, typer.Option(help="The run's folder.")] = Path("runs/ppo"),
    steps: Annotated[int | None, typer.Option(help="Environment steps.", show_default="4,000,000")] = None,
    seed: Annotated[int | None, typer.Option(help="Reproduces a run.", show_default="0")] = None,
    reward: Annotated[str | None, typer.Option(help="regret or cost.", show_default="regret")] = None,
    ppo: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="Change a field of agents.Settings.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the last checkpoint in --out.")
    ] = False,
    tensorboard: Annotated[bool, typer.Option("--tensorboard", help="Also log for TensorBoard.")] = False,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Train a causal PPO agent."""
    import agents
    from agents._checkpoint import CHECKPOINT
    from agents._settings import settings_from
    from cocomp_env._settings import build_scenario, split_assignments

    if resume and overwrite:
        raise ValueError("--resume keeps a run and --overwrite replaces it; choose one")
    chosen = options.chosen_settings(env, scenario_file, settings, trace)
    tuning: dict[str, Any] = split_assignments(ppo or [], "--ppo")
    for name, value in (("steps", steps), ("reward", reward)):
        if value is not None and tuning.setdefault(name, value) is not value:
            raise ValueError(f"--{name} and --ppo {name}= say the same thing; keep one")
    try:
        if resume:
            agent = _resume(out, chosen, tuning, seed, tensorboard)
        else:
            agent = agents.train(
                build_scenario(chosen)[1],
                settings_from(tuning),
                seed=seed or 0,
                out=out,
                overwrite=overwrite,
                tensorboard=tensorboard,
                on_validation=_show,
            )
    except KeyboardInterrupt:
        if (out / CHECKPOINT).exists():
            print(
                f"Stopped. Go on with: cocomp train --resume --out {shlex.quote(str(out))}", file=sys.stderr
            )
        raise typer.Exit(130) from None
    _conclude(agent, out, as_json)


def _resume(
    out: Path, chosen: dict[str, Any], tuning: dict[str, Any], seed: int | None, tensorboard: bool
) -> "Agent":
    """The options of the first command may be given again, but not changed."""
    from agents._checkpoint import read_checkpoint
    from agents._runs import finish
    from agents._settings import settings_from
    from cocomp_env._settings import build_scenario

    run = read_checkpoint(out, build_scenario(chosen)[1] if chosen else None)
    stored = dataclasses.asdict(run.settings)
    asked = dataclasses.asdict(settings_from(stored | tuning)) | {"seed": run.seed if seed is None else seed}
    for name, value in (stored | {"seed": run.seed}).items():
        if asked[name] != value:
            raise ValueError(
                f"the run in {out} has {name}={value}, and --resume keeps its settings and schedule; "
                f"leave out {name}={asked[name]}, or start another run"
            )
    print(f"Resuming {out} at {run.steps_done:,} of {run.settings.total_steps:,} steps.", file=sys.stderr)
    return finish(run, out, tensorboard, _show)


def _show(point: dict[str, float]) -> None:
    from agents._progress import console

    console.print(
        f"{point['steps']:>12,} steps   validation regret {1e3 * point['mean_regret_j']:#8.4g} mJ   "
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
        print(f"Saved the agent and its learning curve, curve.png, in {out}. Score it with cocomp evaluate.")
