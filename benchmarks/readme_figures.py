"""Draw the README's two pictures into docs/figures: python benchmarks/readme_figures.py"""

from pathlib import Path

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import cocomp
from cocomp_env._link.rendering import draw_tunnel

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
# An episode in which the helper is fully used, so that the string touches a wall at every bend.
EPISODE_SEED = 102
POLICIES = {
    "pathwise": "pathwise agent",
    "ppo-regret": "PPO agent (ppo-regret)",
    "mpc": "planner (mpc)",
}


def draw_episode() -> None:
    env = gym.make("CoComp/SmallBuffer-v0", render_mode="rgb_array")
    policy = cocomp.load("ppo-regret", env)
    observation, info = env.reset(seed=EPISODE_SEED)
    terminated = truncated = False
    while not (terminated or truncated):
        observation, _, terminated, truncated, info = env.step(policy.predict(observation)[0])
    instance, path = env.unwrapped.instance, np.array(env.unwrapped._simulator.paths[0])

    figure, axes = plt.subplots(figsize=(7.2, 3.4), dpi=100)
    figure.subplots_adjust(left=0.09, right=0.98, bottom=0.14, top=0.91)
    draw_tunnel(axes, instance, path=path)
    handles, _ = axes.get_legend_handles_labels()
    labels = "helper busy", "tunnel of schedules", "oracle: knows the future", "agent: sees only the past"
    axes.legend(handles, labels, loc="upper left", fontsize="small", framealpha=1)
    agent, deadline_ms = handles[-1], 1e3 * instance.deadline_s
    agent.set_zorder(4)
    future = axes.axvspan(0, deadline_ms, color="white", alpha=0.75, linewidth=0, zorder=2.2)

    def frame(now_s: float, title: str) -> Image.Image:
        times_s = np.minimum(path[:, 0], now_s)
        agent.set_data(1e3 * times_s, np.interp(times_s, *path.T) / 1e6)
        future.set_x(1e3 * now_s)
        axes.set_title(title, fontsize="medium")
        figure.canvas.draw()
        return Image.fromarray(np.array(figure.canvas.buffer_rgba())).convert("RGB")

    costs = "The agent costs {:.2f} mJ and the oracle {:.2f} mJ, so the regret is {:.2f} mJ"
    costs_mj = (1e3 * info[key] for key in ("cost_j", "oracle_cost_j", "regret_j"))
    # The finished episode comes first, for viewers that show only one frame.
    frames = [frame(instance.deadline_s, costs.format(*costs_mj))]
    for now_s in np.linspace(0, instance.deadline_s, 40, endpoint=False):
        frames.append(frame(now_s, "The agent cannot see the pale part yet"))
    both = Image.fromarray(np.vstack([frames[0], frames[1]])).quantize(128, Image.Quantize.MAXCOVERAGE)
    first, *rest = (image.quantize(palette=both, dither=Image.Dither.NONE) for image in frames)
    durations_ms = [3000] + [120] * len(rest)
    first.save(FIGURES / "episode.gif", save_all=True, append_images=rest, duration=durations_ms, loop=0)


def draw_costs() -> None:
    # The instances of `cocomp benchmark`.
    instances = {"episodes": 50_000, "seed": 1}
    scores = cocomp.compare(list(POLICIES), "CoComp/OneShot-v0", **instances)
    bound = cocomp.regret_bound("CoComp/OneShot-v0", **instances)
    oracle_mj = 1e3 * scores[0].summary()["oracle_cost_j"]
    regrets_mj = [1e3 * bound.regret_bound_j, *(1e3 * score.mean_regret_j for score in scores)]
    names = ["oracle", "bound: no causal policy costs less", *POLICIES.values()]

    figure, axes = plt.subplots(figsize=(7.2, 2.4), dpi=100, layout="constrained")
    base = axes.barh(names, oracle_mj, color="#bbbbbb")
    axes.bar_label(base, fmt="oracle's cost %.2f", label_type="center")
    bars = axes.barh(names[1:], regrets_mj, left=oracle_mj, color="#0072b2")
    axes.bar_label(bars, fmt="regret %.2f", label_type="center", color="white")
    axes.set_xlabel("mean cost of an episode of CoComp/OneShot-v0 (mJ)")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(FIGURES / "regret.png")


if __name__ == "__main__":
    draw_episode()
    draw_costs()
