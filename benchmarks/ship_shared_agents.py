"""Train the pretrained agents with shared weights.

    python benchmarks/ship_shared_agents.py [NAME [FOLDER ...]]

NAME is ppo-shared or pathwise-shared, and FOLDER a key of RUNS. Runs go to runs/shipped, and resume if they
are there. Where there are several seeds, the best on validation episodes is kept. Each seed's regret on the
network suite's test episodes is printed.
"""

import logging
import sys
import time
from pathlib import Path

import numpy as np

import cocomp
from cocomp import NetworkScenario, PathwiseSettings, Settings
from cocomp_bench.benchmark._suite import NETWORK, SEED

TRAINED = Path(__file__).parents[1] / "agents/trained"
VALIDATION_EPISODES = 2000


def random_network(generator: np.random.Generator) -> NetworkScenario:
    """CoComp/Network-v0 with another size, other gains, and half of the time another load."""
    users, helpers = round(np.exp(generator.uniform(np.log(1.5), np.log(24)))), int(generator.integers(1, 6))
    spread = generator.choice([0.0, 0.5, 0.5, 0.8])  # in decades
    exponents = generator.uniform(-7.0, -5.9) + generator.uniform(-spread, spread, (users, helpers))
    load = 1.0 if generator.random() < 0.5 else np.exp(generator.uniform(np.log(0.4), np.log(2.0)))
    return NetworkScenario.named(
        "CoComp/Network-v0",
        users=users,
        helpers=helpers,
        channel_gain=[[float(f"{10**exponent:.1e}") for exponent in row] for row in exponents],
        max_arrival_bits=round(1e5 * load, -3),
    )


def mixture(count: int, seed: int) -> list[NetworkScenario]:
    generator = np.random.default_rng(seed)
    return [random_network(generator) for _ in range(count)]


def shared_band_mixture() -> list[NetworkScenario]:
    """CoComp/SharedBand-v0, which counts three times, and the same with other sizes."""
    sizes = [(10, 2)] * 3 + [(2, 2), (4, 2), (7, 2), (16, 2), (28, 2), (50, 2), (3, 1), (12, 1), (8, 4)]
    return [NetworkScenario.named("CoComp/SharedBand-v0", users=n, helpers=h) for n, h in sizes]


# The agent of the shared-band mixture is behind the planners on SharedBand-v0. Longer returns correct that.
FINE_TUNING = Settings(
    steps=600_000,
    n_envs=64,
    n_steps=16,
    batch_size=128,
    learning_rate=3e-3,
    gamma=0.99,
    gae_lambda=0.9,
    log_std_init=-1.9,
    log_std_fall=1.0,
    validation_episodes=50,
)
# By name and folder: what to train on, the settings, and the number of seeds.
RUNS = {
    "ppo-shared": {
        "fading": (["CoComp/Fading-v0"], Settings(architecture="shared"), 3),
        "helpers": (["CoComp/Helpers-v0"], Settings(), 3),
        "network": (["CoComp/Network-v0"], Settings(), 3),
        "mixture": (mixture(48, 0), Settings(steps=5_000_000), 1),
        # The shipped run began with a schedule of 4 million steps, so this gives a similar agent only.
        "shared-band": (shared_band_mixture(), Settings(steps=2_800_000), 1),
        "shared-band-fine-tuned": (["CoComp/SharedBand-v0"], FINE_TUNING, 1),
    },
    "pathwise-shared": {
        "fading": (["CoComp/Fading-v0"], PathwiseSettings(architecture="shared"), 1),
        "helpers": (["CoComp/Helpers-v0"], PathwiseSettings(), 1),
        "network": (["CoComp/Network-v0"], PathwiseSettings(), 1),
        "mixture": (mixture(64, 0), PathwiseSettings(steps=8_000_000, learning_rate=5e-3), 1),
        "shared-band": (shared_band_mixture(), PathwiseSettings(steps=3_000_000, learning_rate=5e-3), 1),
    },
}


def trained(name: str, folder: str, seed: int) -> cocomp.Agent:
    envs, settings, _ = RUNS[name][folder]
    out, start_s = Path("runs/shipped", folder, f"{name}-{seed}"), time.process_time()
    if out.exists():
        agent = cocomp.resume(out, env=envs)
    else:
        start = Path("agents/trained/shared-band", name) if settings is FINE_TUNING else None
        agent = cocomp.train(envs, settings, seed=seed, start=start, out=out)
    if type(settings)(**agent.description["settings"]) != settings.resolved(envs):
        raise SystemExit(f"{out} has other settings; move it away")
    print(f"{out}: {time.process_time() - start_s:.0f} s of CPU", flush=True)
    return agent


def ship(name: str, folder: str) -> None:
    envs, _, seeds = RUNS[name][folder]
    agents, best = [trained(name, folder, seed) for seed in range(seeds)], 0
    if seeds > 1:
        scores = cocomp.compare(agents, envs[0], episodes=VALIDATION_EPISODES, split="validation")
        best = int(np.argmin([score.mean_regret_j for score in scores]))
    agents[best].save(TRAINED / folder / name, overwrite=True)
    if len(envs) == 1:
        scores = cocomp.compare(agents, envs[0], episodes=NETWORK.episodes, seed=SEED)
        regrets = ", ".join(f"{1e3 * score.mean_regret_j:.2f}" for score in scores)
        print(f"{name} on {envs[0]}: {regrets} mJ; seed {best} is kept", flush=True)


if __name__ == "__main__":
    logging.getLogger("cocomp").setLevel(logging.ERROR)
    for name in sys.argv[1:2] or RUNS:
        for folder in sys.argv[2:] or RUNS[name]:
            ship(name, folder)
