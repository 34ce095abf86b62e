"""Fit the bound's shipped penalties again: python benchmarks/ship_penalties.py [NAME...]

A network's guide is its shipped pathwise agent. The link's is trained here, with a fine clock.
"""

import sys
import time

import safetensors.numpy

from agents._bounds import fitting, store
from agents._bounds.penalty import reference_model
from agents._files.agent_files import WEIGHTS
from agents._registry import pretrained_folder
from cocomp_env import Scenario

LINK_GUIDE_STEPS = 4_000_000
CLIMB_STEPS = dict.fromkeys(store.NAMES, 3_000_000) | {"Helpers": 7_000_000, "Network": 5_000_000}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(store.NAMES):
        sys.exit(f"unknown scenario {min(unknown)}; choose from {', '.join(store.NAMES)}")
    for name in sys.argv[1:] or store.NAMES:
        started, model = time.process_time(), reference_model(Scenario.named(f"{name}-v0"))
        recipe: dict[str, object] = {"climb_steps": CLIMB_STEPS[name]}
        if isinstance(model.scenario, Scenario):
            guide, recipe["guide_steps"] = fitting.train_reference(model, LINK_GUIDE_STEPS), LINK_GUIDE_STEPS
        else:
            guide = safetensors.numpy.load_file(pretrained_folder("pathwise", model.scenario) / WEIGHTS)
        store.write_penalty(store.shipped_path(model), fitting.fit(model, guide, CLIMB_STEPS[name]), recipe)
        print(f"{name}: {time.process_time() - started:.0f} s of CPU", flush=True)
