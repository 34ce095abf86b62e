"""``cocomp bound``: the regret that no causal policy can avoid."""

from typing import Annotated

import typer

from cocomp_bench.cli import _options as options


def bound(
    env: options.EnvId = None,
    scenario_file: options.ScenarioFile = None,
    settings: options.Settings = None,
    trace: options.TraceFile = None,
    episodes: Annotated[int, typer.Option(help="Instances to take the mean over.")] = 10_000,
    seed: Annotated[int, typer.Option(help="Picks the instances, as in cocomp evaluate.")] = 0,
    split: Annotated[str, typer.Option(help="test or validation.")] = "test",
    effort: Annotated[
        float | None,
        typer.Option(
            help="Fit a penalty for this many times the default length.", show_default="shipped, or 1"
        ),
    ] = None,
    threads: options.Threads = None,
    as_json: options.Json = False,
) -> None:
    """Prove a lower bound on the mean regret of every causal policy."""
    import agents
    from cocomp_bench import _output
    from cocomp_bench._formatting import unit_for
    from cocomp_bench._table import Table
    from cocomp_env._internal import HasPenaltyTerms, build_scenario

    env_id, scenario = build_scenario(options.chosen_settings(env, scenario_file, settings, trace))
    found = agents.regret_bound(
        scenario, episodes=episodes, seed=seed, split=split, effort=effort, threads=threads
    ).summary()
    if as_json:
        print(_output.as_json(found | _output.provenance(env_id, scenario, seed) | {"split": split}), end="")
        return
    rows = {
        f"every {'such' if 'shown' in found else 'causal'} one, at least": "regret_bound",
        "the reference policy": "guide_regret",
        "between them, paired": "width",
    }
    bound_j, reference_j, oracle_j = found["regret_bound_j"], found["guide_regret_j"], found["oracle_cost_j"]
    # The bound is a dual one, so it may lie below the optimum by the solver's promised gap.
    unit = unit_for([reference_j, oracle_j], noise=1e-6 * oracle_j)
    notes = [f"The oracle costs {unit.text(oracle_j)}."]
    notes += [f"These policies know {found['shown']}."] if "shown" in found else []
    if found["regret_bound_ci_j"][0] > unit.noise:
        notes += [f"The bound is {bound_j / reference_j:.1%} of the reference policy's regret."]
    elif reference_j > unit.noise:
        notes += [
            "This bound says nothing, for its interval reaches 0. More --episodes or --effort may help."
        ]
    if HasPenaltyTerms.of(scenario).continuous_time:
        notes += ["The bound holds however often a policy decides; the reference policy has a fine clock."]
    columns = {
        "policy": list(rows),
        "regret": [unit(found[f"{key}_j"]) for key in rows.values()],
        "95% interval": [unit.range(found[f"{key}_ci_j"]) for key in rows.values()],
    }
    title = f"{env_id}, {episodes:,} {split} episodes, seed {seed}; energies in {unit.name}"
    Table(columns, title, notes).print()
