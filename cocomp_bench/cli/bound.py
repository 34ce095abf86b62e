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
            help="Fit a penalty for this many times the usual length.", show_default="shipped, or 1"
        ),
    ] = None,
    threads: options.Threads = None,
    as_json: options.Json = False,
) -> None:
    """Prove a lower bound on the mean regret of every causal policy."""
    import agents
    from cocomp_bench import _output
    from cocomp_bench._formatting import energy_text, unit_for
    from cocomp_bench._terminal import policy_table, print_table
    from cocomp_env import Scenario

    env_id, scenario = options.chosen_scenario(env, scenario_file, settings, trace)
    found = agents.regret_bound(
        scenario, episodes=episodes, seed=seed, split=split, effort=effort, threads=threads
    ).summary()
    if as_json:
        print(_output.as_json(found | _output.provenance(env_id, scenario, seed) | {"split": split}), end="")
        return
    bound_j, guide_j = found["regret_bound_j"], found["guide_regret_j"]
    # The bound is a dual one, so it may lie below the optimum by the solver's promised gap.
    unit = unit_for([guide_j], 1e3 * found["oracle_cost_j"])
    table = policy_table("regret", "95% interval")
    for name, key in (("every causal one, at least", "regret_bound"), ("the bound's guide", "guide_regret")):
        table.add_row(name, unit(found[f"{key}_j"]), " to ".join(map(unit, found[f"{key}_ci_j"])))
    table.add_row("between them, paired", unit(found["width_j"]), " to ".join(map(unit, found["width_ci_j"])))
    print(f"{env_id}, {episodes:,} {split} episodes, seed {seed}; energies in {unit.name}")
    print_table(table)
    print(f"The oracle costs {energy_text(found['oracle_cost_j'])}.")
    if found["regret_bound_ci_j"][0] > unit.noise_j:
        print(f"The bound is {bound_j / guide_j:.1%} of the guide's regret.")
    elif guide_j > unit.noise_j:
        print("This bound says nothing, for its interval reaches 0. More --episodes or --effort may help.")
    if isinstance(scenario, Scenario):
        print("The bound holds however often a policy decides; the guide decides on a fine clock.")
