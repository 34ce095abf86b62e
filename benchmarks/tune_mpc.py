"""Find mpc's hedges on validation instances: python benchmarks/tune_mpc.py"""

import numpy as np
from scipy.optimize import differential_evolution, minimize_scalar

import cocomp_bench
from agents._planners import network_mpc
from agents._planners.mpc import LinkMargins, LinkMpc
from cocomp_env import NetworkScenario, Scenario

# Bounds of each hedge's logarithm.
BOUNDS = {"idle": (-4, 2), "busy": (-3, 2), "availability": (-4, 1), "haste": (0, 4), "arrivals": (-2, 3)}


def regret_mj(scenario: Scenario, hedge: LinkMargins, episodes: int) -> float:
    score = cocomp_bench.evaluate(LinkMpc(scenario, hedge), scenario, episodes=episodes, split="validation")
    return 1e3 * score.mean_regret_j


def tune(env_id: str) -> None:
    scenario = Scenario.named(env_id)
    names = [name for name in BOUNDS if name != "arrivals" or scenario.mean_gap_s]
    episodes = 1000 if scenario.mean_gap_s else 5000

    def hedge_at(logs: np.ndarray) -> LinkMargins:
        return LinkMargins(
            **{name: float(f"{value:.2g}") for name, value in zip(names, np.exp(logs), strict=True)}
        )

    search = differential_evolution(
        lambda logs: regret_mj(scenario, hedge_at(logs), episodes),
        [BOUNDS[name] for name in names],
        popsize=4,
        maxiter=15,
        tol=0,
        polish=False,
        rng=0,
    )
    hedge, noisy = hedge_at(search.x), scenario.replace(lookahead_s=scenario.deadline_s, forecast_error=0.5)
    distrust = minimize_scalar(
        lambda distrust: regret_mj(noisy, hedge._replace(distrust=distrust), 5000),
        bounds=(0, 4),
        options={"xatol": 0.05},
    )
    hedge = hedge._replace(distrust=float(f"{distrust.x:.2g}"))
    plain_mj, hedged_mj = (regret_mj(scenario, tried, 20_000) for tried in (LinkMargins(), hedge))
    print(f"{env_id}: {hedge}; validation regret {hedged_mj:.2f} mJ, unhedged {plain_mj:.2f} mJ", flush=True)


def tune_network(env_id: str, episodes: int) -> None:
    scenario = NetworkScenario.named(env_id)
    arrivals = (0.7, 1.0) if scenario.mean_gap_s else (1.0,)
    hedges = [network_mpc.Hedge(free, data) for free in (0.0, 0.1, 0.25, 0.5, 0.75, 1.0) for data in arrivals]
    policies = {repr(hedge): network_mpc.NetworkMpc(scenario, hedge) for hedge in hedges}
    for score in cocomp_bench.compare(policies, scenario, episodes=episodes, split="validation"):
        print(f"{env_id}: {score.policy}; validation regret {1e3 * score.mean_regret_j:.2f} mJ", flush=True)


if __name__ == "__main__":
    for name in ("OneShot", "SmallBuffer", "Bursty"):
        tune(f"CoComp/{name}-v0")
    for name, count in (("Fading", 2000), ("Helpers", 600), ("Network", 100)):
        tune_network(f"CoComp/{name}-v0", count)
