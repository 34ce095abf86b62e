"""Both trainers with their defaults on long episodes: python benchmarks/long_episodes.py [ENV_ID SLOTS]...

Prints the learning curve's first, best and last points, and the regret on test episodes beside lyapunov's.
"""

import logging
import sys
import time

import cocomp

CASES = ("Network-v0", "1000", "Network-v0", "10000", "Fading-v0", "1000")

if __name__ == "__main__":
    logging.getLogger("cocomp").setLevel(logging.ERROR)
    cases = sys.argv[1:] or CASES
    for env_id, slots in zip(cases[::2], map(int, cases[1::2]), strict=True):
        scenario = cocomp.NetworkScenario.named(env_id, slots=slots)
        if scenario.load_bits is not None:  # the same load per slot
            scenario = scenario.replace(load_bits=None)
        policies = {"lyapunov": "lyapunov"}
        for name, settings in (("pathwise", cocomp.PathwiseSettings()), ("ppo", cocomp.Settings())):
            start_s = time.process_time()
            policies[name] = agent = cocomp.train(scenario, settings)
            curve = [1e3 * point["mean_regret_j"] for point in agent.description["curve"]]
            points = f"{curve[0]:.1f}, {min(curve):.1f}, {curve[-1]:.1f} mJ"
            print(
                f"{env_id}, {slots} slots, {name}: {points}; {time.process_time() - start_s:.0f} s",
                flush=True,
            )
        print(cocomp.compare(policies, scenario, episodes=100_000 // slots), flush=True)
