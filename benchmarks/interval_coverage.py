"""How often the 95% interval of a short run covers the mean regret, and how often the run is warned about."""

import dataclasses

import numpy as np

import cocomp
from cocomp_base.statistics import mean_interval

RUNS, EPISODES = 500, 200
CASES = {
    "Fading, load_bits=2e5": (
        cocomp.NetworkScenario.named("CoComp/Fading-v0", load_bits=2e5),
        ["pathwise", "ppo-regret", "random"],
    ),
    "Fading": ("CoComp/Fading-v0", ["pathwise", "random"]),
    "OneShot": ("CoComp/OneShot-v0", ["pathwise", "ppo-regret", "all-local", "all-out"]),
    "Bursty": ("CoComp/Bursty-v0", ["pathwise", "ppo-regret"]),
}


def short_runs(score):
    """A long run cut into independent short ones."""
    for episodes in np.split(np.arange(score.episodes), RUNS):
        arrays = {name: values[episodes] for name, values in score.outcomes.items()}
        yield dataclasses.replace(score, outcomes=arrays, oracle_outcomes=None)


def covers(interval, mean):
    return interval[0] <= mean <= interval[1]


if __name__ == "__main__":
    print("| scenario | policy | Student's covers | ours covers | warned | covers or warned |")
    for name, (env, policies) in CASES.items():
        for score in cocomp.compare(policies, env, episodes=RUNS * EPISODES, seed=7, transfer=True):
            runs, mean_j = list(short_runs(score)), score.mean_regret_j
            students = np.array([covers(mean_interval(run.regret_j), mean_j) for run in runs])
            ours = np.array([covers(run.regret_ci_j, mean_j) for run in runs])
            warned = np.array([bool(run.caveats) or run.fade_dominated for run in runs])
            shares = (f"{found.mean():.1%}" for found in (students, ours, warned, ours | warned))
            print("", name, score.policy, *shares, "", sep=" | ", flush=True)
