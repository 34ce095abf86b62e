from pathlib import Path

import numpy as np


def lighter(instance, rng, share=0.5):
    return instance.replace(arrival_bits=instance.arrival_bits * share * rng.uniform(0.5, 1.5))


def act(observation):
    return np.full(2, -0.25)


def learn(scenario, seed, settings, folder):
    level = float(Path(__file__).with_name("level.txt").read_text()) + settings["offset"] * seed
    (folder / "learned.txt").write_text(f"{level}\n")
    return lambda observation: np.full(2, level)
