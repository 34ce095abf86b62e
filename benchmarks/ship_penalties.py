"""Fit the bound's shipped penalties again: python benchmarks/ship_penalties.py [NAME...]

The reference policy is trained here, or is the shipped pathwise agent where no steps are given for it.
"""

import sys
import time

import safetensors.numpy

from agents._bounds import fitting, store
from agents._bounds.penalty import reference_model
from agents._files.agent_files import WEIGHTS
from agents._files.pretrained import pretrained_folder
from cocomp_env import Scenario

REFERENCE_STEPS = dict.fromkeys(("OneShot", "SmallBuffer", "Bursty"), 4_000_000) | {"SharedBand": 1_500_000}
FIT_STEPS = dict.fromkeys(store.NAMES, 3_000_000)
FIT_STEPS |= {"Helpers": 7_000_000, "Network": 5_000_000, "SharedBand": 600_000}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(store.NAMES):
        sys.exit(f"unknown scenario {min(unknown)}; choose from {', '.join(store.NAMES)}")
    for name in sys.argv[1:] or store.NAMES:
        started, model = time.process_time(), reference_model(Scenario.named(f"{name}-v0"))
        details: dict[str, object] = {"climb_steps": FIT_STEPS[name]}
        if steps := REFERENCE_STEPS.get(name):
            reference, details["guide_steps"] = fitting.train_reference(model, steps), steps
        else:
            reference = safetensors.numpy.load_file(pretrained_folder("pathwise", model.scenario) / WEIGHTS)
        penalty = fitting.fit(model, reference, FIT_STEPS[name])
        store.write_penalty(store.shipped_path(model), penalty, details)
        print(f"{name}: {time.process_time() - started:.0f} s of CPU", flush=True)
