"""Time each piece of work beside a comparable one from another library, its peer.

    python benchmarks/speed.py [NAME ...]

Without names all rows run, as in ``make bench``. Rows use one thread unless they say otherwise. Ours and
the peer take turns, and the best time counts.
"""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[_name] = "1"

import logging
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
from battery_peers import BatteryProgram, battery_episodes
from own_models import example
from peers import CompiledNetworks, CompiledProblems
from scipy.optimize import isotonic_regression

import agents
import cocomp_bench
import oracle
from cocomp_env import Scenario
from cocomp_env._internal import SystemModel
from oracle._link.one_shot import full_string_bits

Work = tuple[Callable[[], object], float]  # what to time, and how many units of work it does
ONE_SHOT, BURSTY, NETWORK, SHARED_BAND = (
    f"CoComp/{name}-v0" for name in ("OneShot", "Bursty", "Network", "SharedBand")
)


def race(
    name: str,
    unit: str,
    ours: Work,
    peer: Work,
    rounds: int = 7,
    clock: Callable[[], float] = time.process_time,
) -> str:
    """One row of the table. Work in other threads or processes needs the wall clock."""
    best_s = [np.inf, np.inf]
    for _ in range(rounds + 1):  # the first round also warms up
        for side, (work, units) in enumerate((ours, peer)):
            start_s = clock()
            work()
            best_s[side] = min(best_s[side], (clock() - start_s) / units)
    scale, symbol = (1, "s") if min(best_s) > 0.1 else (1e6, "µs")
    ours_time, peer_time = (f"{float(f'{scale * seconds:.3g}'):,g} {symbol}" for seconds in best_s)
    return f"| {name} | {ours_time} / {unit} | {peer_time} | {float(f'{best_s[1] / best_s[0]:.3g}'):,g}× |"


def solvers() -> Iterator[str]:
    for name, env_id, count in (("one-shot", ONE_SHOT, 100_000), ("bursty", BURSTY, 10_000)):
        batch = Scenario.named(env_id, buffer_bits=5e4).sample(count, 0)
        members = [batch[i] for i in range(200)]
        problems = CompiledProblems(members)
        ours = partial(oracle.solve_batch, batch, threads=1)
        problems.check(ours().cost_j[: len(members)])
        peer = (problems.solve_all, len(members))
        yield race(f"`solve_batch`, {name}, vs CVXPY", "instance", (ours, count), peer)
        if env_id == ONE_SHOT:
            singly = (lambda members=members: [oracle.solve(member) for member in members * 10], 2000)
            yield race("one `solve` call vs CVXPY", "instance", singly, peer)


def own_model() -> Iterator[str]:
    model, program, rounds = example("battery"), BatteryProgram(), 3
    instances = model.instances(10 * 2 * (rounds + 1))
    assert np.isclose(model.solve(last := model.instances(1, 1)[0]).cost, program.solve(last), rtol=1e-5)
    # Answers are kept, so every round needs new instances. Both sides get the same ones.
    ours, theirs = (iter([instances[i : i + 10] for i in range(0, len(instances), 10)]) for _ in range(2))
    peer = (lambda: list(map(program.solve, next(theirs))), 10)
    solvers = {
        "in an evaluation": lambda: SystemModel.of(model).solve(next(ours)),
        "`Model.solve`": lambda: list(map(model.solve, next(ours))),
    }
    for name, solve in solvers.items():
        yield race(
            f"battery's oracle with its replay, {name}, vs CVXPY", "instance", (solve, 10), peer, rounds
        )

    instances = model.instances(256)
    started = [gym.make_vec("CoComp/Model-v0", 256, model=model, oracle=False) for _ in range(9)]
    for envs in started:  # resets are not timed, since the peer is given its inputs too
        envs.reset(options={"instance": instances})
    inputs = {name: np.stack([each[name] for each in instances], axis=1) for name in instances[0]}
    actions = np.random.default_rng(0).uniform(-1, 1, envs.action_space.shape)

    def episodes() -> np.ndarray:
        envs = started.pop()
        return -sum(envs.step(actions)[1] for _ in range(model.slots))

    peer = (partial(battery_episodes, inputs, actions), model.slots)
    assert np.allclose(episodes(), peer[0](), rtol=1e-4)
    yield race("battery, 256 environments, vs NumPy", "step", (episodes, model.slots), peer)


def own_model_mpc() -> Iterator[str]:
    start_s = time.process_time()
    cocomp_bench.evaluate("mpc", example("battery"), episodes=100, threads=1)
    yield f"| battery, `mpc` and the oracle, 100 episodes | {time.process_time() - start_s:.0f} s | | |"


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def against_cvxpy(name: str, count: int, peer_count: int) -> Iterator[str]:
    batch = Scenario.named(f"CoComp/{name}-v0").sample(count, 0)
    problems = CompiledNetworks([batch[i] for i in range(peer_count)])
    ours = partial(oracle.solve_batch, batch, threads=1)
    failures = problems.check(ours().cost_j[:peer_count])
    name = f"`solve_batch`, {name}, vs CVXPY, which gave up on {failures} of {peer_count}"
    yield race(name, "instance", (ours, count), (problems.solve_all, peer_count), 2)


def network_solvers() -> Iterator[str]:
    for name, count in (("Fading", 1000), ("Helpers", 400), ("Network", 100)):
        yield from against_cvxpy(name, count, count // 10)


def shared_band() -> Iterator[str]:
    yield from against_cvxpy("SharedBand", 40, 4)


def solving(env_id: str, count: int, **changes: float) -> Work:
    return partial(oracle.solve_batch, Scenario.named(env_id, **changes).sample(count, 0), threads=1), count


def scaling(name: str, env_id: str, key: str, small: int, large: int, count: int, **changes: float) -> str:
    """A row whose peer is our solver on a larger network."""
    peaks = []
    for size in (small, large):
        solve_one = solving(env_id, 1, **changes, **{key: size})[0]
        solve_one()  # compiling and loading take memory too
        peaks.append(peak_bytes(solve_one))
    name = f"{name}, {small:,} {key} vs {large:,}, which take {peaks[1] / peaks[0]:.1f}× the memory"
    sides = (
        solving(env_id, n, **changes, **{key: size}) for n, size in ((10 * count, small), (count, large))
    )
    return race(name, "instance", *sides)


def many_slots() -> Iterator[str]:
    for slots in (100, 1000):
        yield scaling("Network", NETWORK, "slots", slots, 10 * slots, 5)


def many_users() -> Iterator[str]:
    many = solving(NETWORK, 5, users=30, channel_gain=3e-7)
    yield race("Network, 4 users vs 30", "instance", solving(NETWORK, 50), many, 2)
    for name, shared in (("SharedBand", True), ("the same with a band for each link", False)):
        yield scaling(name, SHARED_BAND, "users", 10, 100, 4, shared_band=shared)


def long_profiles() -> tuple[np.ndarray, dict[str, tuple[np.ndarray, float | None]], Work]:
    """The lengths of a million epochs, some availabilities with their buffers, and SciPy's work."""
    count, rng = 1_000_000, np.random.default_rng(0)
    duration_s, ramp = rng.exponential(0.1 / count, count), np.linspace(0.0, 1.0, count)
    peer = (partial(isotonic_regression, rng.normal(ramp), weights=duration_s), 1)
    # On a ramp the string turns at every epoch, so an algorithm that restarts its scan is quadratic.
    profiles = {
        "on and off": (np.arange(count) % 2, 50.0),
        "random shares": (rng.random(count), 50.0),
        "falling ramp": (1 - ramp, None),
        "rising ramp": (ramp, 5e4),
    }
    return duration_s, profiles, peer


def long_instances() -> Iterator[str]:
    duration_s, profiles, peer = long_profiles()
    arrival_bits = np.append(4e5, np.zeros(len(duration_s) - 1))
    for name, (availability, buffer_bits) in profiles.items():
        instance = oracle.Instance(duration_s, availability, arrival_bits, buffer_bits=buffer_bits)
        ours = (partial(oracle.solve, instance), 1)
        yield race(f"a million epochs, {name}, vs `isotonic_regression`", "instance", ours, peer)


def string_pulling() -> Iterator[str]:
    """Both sides solve one problem: the taut string over a floor is an antitonic regression of its slopes."""
    duration_s, profiles, _ = long_profiles()
    for name in ("random shares", "falling ramp"):
        availability = profiles[name][0]
        instance = oracle.Instance(duration_s, availability, np.zeros_like(duration_s))
        ours = partial(full_string_bits, instance)
        peer = partial(isotonic_regression, availability, weights=duration_s, increasing=False)
        np.testing.assert_allclose(ours().cumsum(), 1e7 * (peer().x * duration_s).cumsum(), rtol=1e-9)
        yield race(f"string pulling alone, {name}, vs the same regression", "instance", (ours, 1), (peer, 1))


def stepping(env: gym.Env | gym.vector.VectorEnv, steps: int) -> Work:
    env.reset(seed=0)
    env.action_space.seed(0)
    actions, num_envs = [env.action_space.sample() for _ in range(steps)], getattr(env, "num_envs", 1)

    def work() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if num_envs == 1 and (terminated or truncated):
                env.reset()

    return work, steps * num_envs


def environments() -> Iterator[str]:
    ours, peer = (stepping(gym.make_vec(name, 1024), 500) for name in (ONE_SHOT, "CartPole-v1"))
    yield race("vector `OneShot-v0` vs vector CartPole", "step", ours, peer, 20)
    for name, keywords in (("without the oracle", {"oracle": False}), ("with it", {})):
        ours = stepping(gym.make_vec("CoComp/Fading-v0", 1024, **keywords), 510 if keywords else 102)
        yield race(f"vector `Fading-v0`, {name}, vs vector CartPole", "step", ours, peer)
    ours, peer = (stepping(gym.make(name), 5000) for name in (ONE_SHOT, "Pendulum-v1"))
    yield race("single environment vs Pendulum", "step", ours, peer, 20)


def first_step() -> Iterator[str]:
    def start(env_id: str, cache: str | None) -> None:
        script = f"import gymnasium as g; e = g.make({env_id!r}); e.reset(); e.step(e.action_space.sample())"
        with tempfile.TemporaryDirectory() as empty:
            settings = os.environ | {"COCOMP_CACHE_DIR": cache or empty}
            subprocess.run([sys.executable, "-c", script], env=settings, check=True, capture_output=True)

    with tempfile.TemporaryDirectory() as kept:
        for name, cache, rounds in (("cold", None, 1), ("warm", kept, 7)):
            sides = ((partial(start, each, cache), 1) for each in (f"cocomp_env:{ONE_SHOT}", "CartPole-v1"))
            yield race(
                f"first `reset` and `step`, {name} cache, vs CartPole",
                "process",
                *sides,
                rounds,
                time.perf_counter,
            )


def training() -> Iterator[str]:
    from stable_baselines3 import PPO

    settings = agents.Settings(steps=2_000_000)
    ours = (partial(agents.train, ONE_SHOT, settings), settings.total_steps)
    peer = (partial(PPO("MlpPolicy", gym.make(ONE_SHOT), seed=0, device="cpu").learn, 16_384), 16_384)
    yield race("`agents.train`, validation included, vs default PPO", "step", ours, peer, 1)


def near_optimum() -> Iterator[str]:
    """The learning rate falls to 0 at a run's end, so the budget doubles until a whole run is good enough."""
    regret = partial(cocomp_bench.evaluate, env=ONE_SHOT, episodes=40_000, split="validation")
    wanted_j, times_s, cells = 1.02 * regret("causal-optimal").mean_regret_j, [], []
    for kind, first_steps in ((agents.PathwiseSettings, 62_500), (agents.Settings, 1_000_000)):
        agents.train(ONE_SHOT, kind(steps=1, validation_episodes=2))  # imports and compiles
        for steps in (first_steps << doublings for doublings in range(6)):
            start_s = time.process_time()
            agent = agents.train(ONE_SHOT, kind(steps=steps, validation_episodes=2))
            spent_s = time.process_time() - start_s
            if reached := regret(agent).mean_regret_j <= wanted_j:
                break
        times_s.append(spent_s if reached else np.nan)
        cells.append(f"{'' if reached else 'not in '}{spent_s:.3g} s, {steps:,} steps")
    ratio = f"{times_s[1] / times_s[0]:.3g}×" if np.isfinite(times_s).all() else ""
    yield f"| pathwise to 1.02 × the causal optimum's regret, vs our PPO | {' | '.join(cells)} | {ratio} |"


def cores() -> Iterator[str]:
    batch = Scenario.named(ONE_SHOT, buffer_bits=5e4).sample(2_000_000, 0)
    for name, work, count in (
        ("solve_batch", partial(oracle.solve_batch, batch), len(batch)),
        ("evaluate", partial(cocomp_bench.evaluate, "ppo-regret", episodes=200_000), 200_000),
    ):
        sides = ((partial(work, threads=threads), count) for threads in (2, 1))
        yield race(f"`{name}`, two threads vs one", "instance", *sides, clock=time.perf_counter)


def command(*arguments: str) -> str:
    """The wall time and peak memory of a whole command."""
    # Linux counts a parent's memory in its child's peak, so a small process starts the command.
    probe = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    line = [sys.executable, "-c", probe, sys.executable, "-m", "cocomp_bench", *arguments]
    seconds, peak = map(float, subprocess.check_output(line).split())
    return f"{seconds:.2f} s, {peak / (1e6 if sys.platform == 'darwin' else 1e3):,.0f} MB"


def commands() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        Scenario().sample(1, 0)[0].save(path := Path(folder, "instance.json"))
        command("solve", str(path))
        yield f"| `cocomp solve` | {command('solve', str(path))} | | |"
    command("evaluate", "ppo-regret")
    for name, options in (
        ("a million episodes", ["--episodes", "1000000"]),
        ("ten million episodes", ["--episodes", "10000000"]),
        (
            "a million episodes of 51 epochs",
            ["--episodes", "1000000", "--set", "mean_idle_s=2ms", "--set", "mean_busy_s=2ms"],
        ),
    ):
        measured = command("evaluate", "ppo-regret", *options)
        yield f"| `cocomp evaluate ppo-regret`, {name}, all cores | {measured} | | |"


ROWS = {
    row.__name__: row
    for row in (
        solvers,
        network_solvers,
        shared_band,
        many_slots,
        many_users,
        long_instances,
        string_pulling,
        environments,
        own_model,
        own_model_mpc,
        first_step,
        training,
        near_optimum,
        cores,
        commands,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(ROWS):
        sys.exit(f"unknown name {min(unknown)}; it may be one of: {', '.join(ROWS)}")
    logging.getLogger("cocomp").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    print("| work | ours | peer | ours is faster by |\n|---|--:|--:|--:|")
    for name in sys.argv[1:] or ROWS:
        for line in ROWS[name]():
            print(line, flush=True)
