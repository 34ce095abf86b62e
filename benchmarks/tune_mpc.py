"""Find mpc's safety margins for the ids: python benchmarks/tune_mpc.py [NAME...]"""

import sys

import numpy as np
from scipy.optimize import differential_evolution, minimize_scalar

import cocomp_bench
from agents._planners import network_mpc
from agents._planners.mpc import LinkMargins, LinkMpc
from agents._planners.network_forecast import NetworkForecast
from cocomp_env import Scenario
from cocomp_env._internal import NetworkModel

LINKS, NETWORKS = ("OneShot", "SmallBuffer", "Bursty"), ("Fading", "Helpers", "Network", "SharedBand")
NETWORK_SIZE = 10_000_000
# Bounds of each margin's logarithm.
BOUNDS = {"idle": (-4, 2), "busy": (-3, 2), "availability": (-4, 1), "haste": (0, 4), "arrivals": (-2, 3)}


def regret_mj(scenario: Scenario, margins: LinkMargins, episodes: int) -> float:
    score = cocomp_bench.evaluate(LinkMpc(scenario, margins), scenario, episodes=episodes, split="validation")
    return 1e3 * score.mean_regret_j


def tune(env_id: str) -> None:
    scenario = Scenario.named(env_id)
    names = [name for name in BOUNDS if name != "arrivals" or scenario.mean_gap_s]
    episodes = 1000 if scenario.mean_gap_s else 5000

    def margins_at(logs: np.ndarray) -> LinkMargins:
        return LinkMargins(
            **{name: float(f"{value:.2g}") for name, value in zip(names, np.exp(logs), strict=True)}
        )

    search = differential_evolution(
        lambda logs: regret_mj(scenario, margins_at(logs), episodes),
        [BOUNDS[name] for name in names],
        popsize=4,
        maxiter=15,
        tol=0,
        polish=False,
        rng=0,
    )
    margins, noisy = (
        margins_at(search.x),
        scenario.replace(lookahead_s=scenario.deadline_s, forecast_error=0.5),
    )
    distrust = minimize_scalar(
        lambda distrust: regret_mj(noisy, margins._replace(distrust=distrust), 5000),
        bounds=(0, 4),
        options={"xatol": 0.05},
    )
    margins = margins._replace(distrust=float(f"{distrust.x:.2g}"))
    plain_mj, tuned_mj = (regret_mj(scenario, tried, 20_000) for tried in (LinkMargins(), margins))
    print(
        f"{env_id}: {margins}; validation regret {tuned_mj:.2f} mJ, without margins {plain_mj:.2f} mJ",
        flush=True,
    )


def tune_network(env_id: str) -> None:
    model = NetworkModel.of(env_id)
    found = network_mpc.tuned_margins(model, NetworkForecast.fit(model), NETWORK_SIZE)
    print(f"{env_id}: {network_mpc.NetworkMargins(*(float(f'{value:.2g}') for value in found))}", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or (*LINKS, *NETWORKS):
        (tune if name in LINKS else tune_network)(f"CoComp/{name}-v0")
