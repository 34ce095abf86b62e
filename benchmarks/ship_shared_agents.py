"""Train the pretrained agents with shared weights, from scratch.

    python benchmarks/ship_shared_agents.py [NAME [FOLDER ...]]

NAME is ppo-shared or pathwise-shared, and FOLDER a key of RECIPES. Runs go to runs/shipped, and resume if
they are there. A first stage is only fine-tuned, and not shipped.
"""

import dataclasses
import json
import logging
import sys
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mixtures import OWN_BANDS, SHARED_BAND, training_mixture

import cocomp
from cocomp import PathwiseSettings, Settings

TRAINED = Path(__file__).parents[1] / "agents/trained"
SEED = 0


class Recipe(NamedTuple):
    """How an agent is trained. ``start`` is the folder of the agent that it is fine-tuned from."""

    envs: list
    settings: Settings | PathwiseSettings
    start: str | None = None


ppo = partial(
    Settings,
    architecture="shared",
    n_envs=256,
    n_steps=8,
    batch_size=512,
    learning_rate=3e-3,
    gamma=1.0,
    gae_lambda=0.7,
    log_std_init=-1.7,
    log_std_fall=1.6,
    validation_episodes=50,
)
GENERAL_PPO = ppo(steps=1_000_000, batch_size=256, gamma=0.99, validation_episodes=4)
SECOND_STAGE = ppo(
    steps=700_000, n_envs=192, batch_size=192, learning_rate=1.5e-3, log_std_init=-2.0, validation_episodes=4
)
GENERAL_PATHWISE = PathwiseSettings(steps=3_000_000, n_envs=16, learning_rate=7e-3, validation_episodes=4)
RECIPES = {
    "ppo-shared": {
        "fading": Recipe(["CoComp/Fading-v0"], ppo(steps=4_000_000, n_envs=512, batch_size=1024)),
        "helpers": Recipe(["CoComp/Helpers-v0"], ppo(steps=4_000_000)),
        "network-first-stage": Recipe([OWN_BANDS], ppo(steps=3_000_000)),
        "network": Recipe(
            [OWN_BANDS],
            ppo(
                steps=2_500_000,
                n_steps=16,
                batch_size=1024,
                learning_rate=2e-3,
                gae_lambda=0.8,
                log_std_init=-2.2,
            ),
            start="network-first-stage",
        ),
        "mixture-first-stage": Recipe(training_mixture(OWN_BANDS, 48), GENERAL_PPO),
        "mixture": Recipe(training_mixture(OWN_BANDS, 64, seed=3), SECOND_STAGE, start="mixture-first-stage"),
        "shared-band-first-stage": Recipe(training_mixture(SHARED_BAND, 48), GENERAL_PPO),
        "shared-band": Recipe(
            training_mixture(SHARED_BAND, 64, seed=3),
            dataclasses.replace(SECOND_STAGE, steps=900_000, n_envs=256, batch_size=256),
            start="shared-band-first-stage",
        ),
        "shared-band-fine-tuned": Recipe(
            [SHARED_BAND],
            ppo(steps=1_200_000, n_envs=128, batch_size=256, learning_rate=2e-3, log_std_init=-2.0),
            start="shared-band-first-stage",
        ),
    },
    "pathwise-shared": {
        "fading": Recipe(["CoComp/Fading-v0"], PathwiseSettings(architecture="shared")),
        "helpers": Recipe(["CoComp/Helpers-v0"], PathwiseSettings()),
        "network": Recipe([OWN_BANDS], PathwiseSettings()),
        "mixture": Recipe(training_mixture(OWN_BANDS, 96), GENERAL_PATHWISE),
        "shared-band": Recipe(training_mixture(SHARED_BAND, 96), GENERAL_PATHWISE),
        "shared-band-fine-tuned": Recipe(
            [SHARED_BAND],
            PathwiseSettings(steps=4_000_000, n_envs=20, learning_rate=6e-3, validation_episodes=20),
            start="shared-band",
        ),
    },
}


def run_folder(name: str, folder: str) -> Path:
    return Path("runs/shipped", folder, f"{name}-{SEED}")


def trained(name: str, folder: str) -> cocomp.Agent:
    envs, settings, start = RECIPES[name][folder]
    if start:
        trained(name, start)
    out, start_s = run_folder(name, folder), time.process_time()
    if (out / "agent.json").exists():
        agent = cocomp.load(out, envs[0])
    elif out.exists():
        agent = cocomp.resume(out, env=envs)
    else:
        agent = cocomp.train(envs, settings, seed=SEED, start=start and run_folder(name, start), out=out)
    if type(settings)(**agent.description["settings"]) != settings.resolved(envs):
        raise SystemExit(f"{out} has other settings; move it away")
    print(f"{out}: {time.process_time() - start_s:.0f} s of CPU", flush=True)
    return agent


def shorten(path: Path) -> None:
    """Give each scenario of a mixture one line of agent.json, in place of one for each of its gains."""
    description = json.loads(path.read_text())
    if mixture := description["mixture"]:
        lines = ",\n".join(f"  {json.dumps(changes)}" for changes in mixture)
        text = json.dumps(description | {"mixture": []}, indent=1)
        path.write_text(text.replace('"mixture": []', f'"mixture": [\n{lines}\n ]') + "\n")


def ship(name: str, folder: str) -> None:
    agent = trained(name, folder)
    if not folder.endswith("first-stage"):
        agent.save(TRAINED / folder / name, overwrite=True)
        shorten(TRAINED / folder / name / "agent.json")


if __name__ == "__main__":
    logging.getLogger("cocomp").setLevel(logging.ERROR)
    for name in sys.argv[1:2] or RECIPES:
        for folder in sys.argv[2:] or RECIPES[name]:
            ship(name, folder)
