"""The figures of docs/lookahead.md that its sweep does not give, and its picture.

python benchmarks/lookahead.py agents FOLDER pathwise|ppo  trains with the default settings on Network
python benchmarks/lookahead.py value FOLDER                brackets the value of knowing the helpers' CPUs
python benchmarks/lookahead.py picture SWEEP_FOLDER        draws docs/figures/lookahead.png
"""

import json
import logging
import sys
from pathlib import Path
from typing import Any

import numpy as np

import cocomp
from cocomp_bench import _plot
from cocomp_bench._formatting import Unit
from cocomp_bench._metrics import Metric
from cocomp_bench._output import save_figure
from cocomp_bench._rows import grouped, tidy

BLIND = cocomp.Scenario.named("CoComp/Network-v0")
SCENARIOS = {
    "availability": BLIND.replace(lookahead_s=BLIND.deadline_s, lookahead_of="availability"),
    "40ms": BLIND.replace(lookahead_s="40 ms"),
}
EPISODES, BOUND_EPISODES, POLICIES = 2000, 500, ("pathwise", "mpc")


def in_mj(mean_j: float, ci_j: tuple[float, float]) -> str:
    return f"{1e3 * mean_j:.2f} mJ ({1e3 * ci_j[0]:.2f} to {1e3 * ci_j[1]:.2f})"


def agents(folder: str, algorithm: str) -> None:
    logging.disable(logging.WARNING)  # and with it the comparison with the planners, which the sweep makes
    settings = {"pathwise": cocomp.PathwiseSettings(), "ppo": cocomp.Settings()}[algorithm]
    for name, scenario in SCENARIOS.items():
        agent = cocomp.train(scenario, settings, out=Path(folder, f"{algorithm}-{name}"))
        score = cocomp.evaluate(agent, scenario, episodes=EPISODES)
        print(f"{algorithm}, {name}: {in_mj(score.mean_regret_j, score.regret_ci_j)}", flush=True)


def value(folder: str) -> None:
    knowing = SCENARIOS["availability"]
    bound_with = cocomp.regret_bound(knowing, episodes=BOUND_EPISODES, effort=0.25)
    bound_without = cocomp.regret_bound(BLIND, episodes=BOUND_EPISODES)
    print(bound_with, bound_without, sep="\n", flush=True)
    agent_with = cocomp.evaluate(Path(folder, "pathwise-availability"), knowing, episodes=BOUND_EPISODES)
    agent_without = cocomp.evaluate("pathwise-shared", BLIND, episodes=BOUND_EPISODES)
    least, most = agent_with.minus(bound_without), agent_without.minus(bound_with)
    print(f"at least {in_mj(-least.mean_j, (-least.ci_j[1], -least.ci_j[0]))}")
    print(f"at most {in_mj(most.mean_j, most.ci_j)}")


def picture(folder: str) -> None:
    """Print the better policy's regret in each scenario, and draw both policies on Network."""
    report = json.loads(Path(folder, "results.json").read_text())
    rows = tidy(report["cells"])
    for label, group in grouped(rows, "scenario").items():
        texts = (f"{row['policy']} {in_mj(row['mean_regret'], row['regret_ci'])}" for row in group)
        print(f"{label}: {', '.join(texts)}")

    def network(table: str) -> list[dict[str, Any]]:
        keys = {"lookahead_s": 0.0, "forecast_r2": 1.0}
        found = [row for row in rows if row["scenario"].startswith(f"network-{table}")]
        return [row | keys | report["scenarios"][row["scenario"]] | {"causal": True} for row in found]

    regret, styles = (
        Metric("Regret", "mean_regret", Unit("mJ", 1e-3), "regret_ci"),
        _plot.styles_for(POLICIES),
    )
    blind = [row | {"forecast_r2": 0.0, "lookahead_of": ["nothing"]} for row in network("horizon")[:2]]
    titles = "Everything, exactly", "Everything, for 40 ms", "One part, for the whole episode"
    with _plot.new_figure(titles, sharey=True) as figure:
        horizon, accuracy, part = figure.axes
        _plot.lines(horizon, network("horizon"), _plot.key_metric("lookahead_s", [0.04]), regret, styles)
        _plot.lines(
            accuracy, blind + network("accuracy"), _plot.key_metric("forecast_r2", [1]), regret, styles
        )
        for side, (policy, bars) in zip(
            (-0.2, 0.2), grouped(blind + network("part"), "policy").items(), strict=True
        ):
            values, ends = regret.arrays(bars)
            places = side + np.arange(len(bars))
            part.bar(places, values, 0.4, yerr=abs(ends - values), color=styles[policy]["color"])
            part.set_xticks(range(len(bars)), [row["lookahead_of"][0] for row in bars], size=7)
        part.set(xlabel="Known in advance", ylim=(0, None))
    save_figure(figure, Path(__file__).parents[1] / "docs" / "figures" / "lookahead.png")


if __name__ == "__main__":
    {"agents": agents, "value": value, "picture": picture}[sys.argv[1]](*sys.argv[2:])
