"""Tasks' latencies, against cases worked by hand and a plain simulation of small packets."""

import json
from collections import deque

import gymnasium as gym
import numpy as np
import pytest
from bench.test_model_scores import Upload

import cocomp
import oracle
from cocomp_bench._summaries import over_seeds
from cocomp_bench.sweep._cell import compute
from cocomp_bench.sweep._file import read_sweep
from cocomp_bench.sweep._plan import plan

# A user's CPU computes 2 Mb/s, and a helper's 10 Mb/s.
STEADY = {"mean_busy_s": 0, "fading": "none"}
LOCAL, OFFLOAD = "all-local", "all-offload"


def latencies_ms(policy, scenario, instance=None, **options):
    given = {"episodes": 2} if instance is None else {"instances": [instance] * 2}
    score = cocomp.evaluate(policy, scenario, tasks=True, **given, **options)
    first, second = np.split(1e3 * score.task_latency_s, 2)
    assert first == pytest.approx(second)
    return first.tolist(), score


@pytest.mark.parametrize("slot_ms", [2, 5, 10])
def test_20_kb_take_10_ms_locally_whatever_the_slot(slot_ms):
    scenario = cocomp.NetworkScenario(slots=40 // slot_ms, slot_s=slot_ms / 1e3, load_bits=2e4, **STEADY)
    found, score = latencies_ms(LOCAL, scenario)
    assert found == pytest.approx([10])
    assert (score.median_latency_s, score.p95_latency_s) == pytest.approx((0.01, 0.01))
    assert (score.late_share(0.01), score.late_share("9.9 ms")) == (0, 1)
    assert score.mean_delay_s < 0.0041
    assert score.jain_index is None


def test_a_task_waits_for_its_last_bit_at_a_busy_helper():
    """The radio sends 4 Mb/s and the CPU computes 2, so 60 kb leave in 10 ms, with 40 kb for the helper.

    The helper wakes at 20 ms with 10 kb of its own, so it ends that task at 25 ms, and the second's 20 kb at
    27. The third leaves 10 kb with a helper that is busy again.
    """
    scenario = cocomp.Scenario(deadline_s=0.05, mean_gap_s=0.02, initial_buffer_bits=1e4, fading="none")
    epochs = {"duration_s": [0.005, 0.015, 0.02, 0.01], "availability": [0, 0, 1, 0]}
    instance = scenario.sample(1, 0)[0].replace(**epochs, arrival_bits=[6e4, 3e4, 0, 1.5e4])
    for each in (scenario, scenario.replace(decision_interval_s=0.003)):
        found, score = latencies_ms(lambda _: [-0.2, 1], each, instance)
        assert found == pytest.approx([25, 22, np.inf])
    assert score.helper_utilisation == pytest.approx([7e4 / 2e5])
    # The third task arrives 10 ms before the end, so it counts only for deadlines up to that.
    assert [score.late_share(ms / 1e3) for ms in (10, 23, 25)] == [1, 0.5, 0]
    assert (score.median_latency_s, score.p95_latency_s) == (pytest.approx(0.025), np.inf)
    assert json.loads(json.dumps(score.summary(), allow_nan=False))["p95_latency_s"] is None
    with pytest.raises(ValueError, match="no task arrives"):
        score.late_share(0.06)


def test_jains_index_compares_the_users_of_each_episode():
    scenario = cocomp.NetworkScenario(users=3, slots=20, load_bits=[2e4, 6e4, 0], **STEADY)
    found, score = latencies_ms(LOCAL, scenario)
    assert found == pytest.approx([10, 30])
    assert score.jain_index == pytest.approx(40**2 / (2 * (10**2 + 30**2)))
    assert score.helper_utilisation == [0]


def packet_latencies_s(periods, users, initial_bits, spread, packet_bits=5.0, ticks=40):
    """Each packet takes the way that is owed most bits. A period is (seconds, arrivals, flows, free bits).

    Rounding to whole packets may strand a few, so a task is done when at most three are left.
    """
    queues, now_s, tasks = [deque() for _ in range(users)], 0.0, []
    buffers = [deque([None] * round(bits / packet_bits)) for bits in initial_bits]
    owed, work = np.zeros((users, len(buffers) + 1)), np.zeros(len(buffers))

    def compute(task):
        if task and task["left"] > 3:
            task["left"], task["end_s"] = task["left"] - 1, now_s

    for duration_s, arrival_bits, flow_bits, free_bits in periods:
        for user in np.flatnonzero(arrival_bits):
            tasks.append({"start_s": now_s, "left": round(arrival_bits[user] / packet_bits)})
            queues[user] += [tasks[-1]] * tasks[-1]["left"]
        most = free_bits / packet_bits
        if spread:
            most = np.minimum(most, [len(b) for b in buffers] + flow_bits.sum(axis=0)[:-1] / packet_bits + 1)
        for _ in range(ticks):
            now_s += duration_s / ticks
            owed += flow_bits / packet_bits / ticks
            for queue, debts in zip(queues, owed, strict=True):
                while queue and debts.sum() > 0.5:
                    debts[way := debts.argmax()] -= 1
                    (buffers[way].append if way < len(buffers) else compute)(queue.popleft())
            for h, buffer in enumerate(buffers):
                work[h] += most[h] / ticks
                while buffer and work[h] > 0.5:
                    work[h] -= 1
                    compute(buffer.popleft())
                work[h] = min(work[h], 0.5)
    return [np.inf if task["left"] > 3 else task["end_s"] - task["start_s"] for task in tasks]


def assert_agree(latency_s, packets_s, tolerance_s):
    assert np.isfinite(packets_s).sum() >= 8
    assert latency_s == pytest.approx(packets_s, abs=tolerance_s)


def network_periods(network, flow_bits):
    free_bits = (
        network.duration_s[:, None] * network.availability * network.helper_hz / network.cycles_per_bit
    )
    return list(zip(network.duration_s, network.arrival_bits, flow_bits, free_bits, strict=True))


def test_a_networks_latencies_are_those_of_small_packets():
    keys = {"users": 2, "slots": 30, "mean_gap_s": 0.008, "min_arrival_bits": 5e3, "max_arrival_bits": 3e4}
    env = gym.make("CoComp/Network-v0", channel_gain=1e-6, buffer_bits=3e4, initial_buffer_bits=1e4, **keys)
    scenario, action = env.unwrapped.scenario, [-0.7, -0.8, 0.5, -0.8, -0.5, 0.0]
    score = cocomp.evaluate(lambda _: action, scenario, episodes=2, tasks=True)
    mine, best = [], []
    for network in scenario.sample(2, 0):
        env.reset(options={"instance": network})
        flow_bits = [env.step(action) and env.unwrapped._simulator.flow_bits[0].copy() for _ in range(30)]
        solution = oracle.solve(network)
        for found, flows in (
            (mine, flow_bits),
            (best, np.dstack([solution.offloaded_bits, solution.local_bits])),
        ):
            found += packet_latencies_s(network_periods(network, flows), 2, [1e4] * 2, spread=True)
    assert_agree(score.task_latency_s, mine, 2e-4)
    assert_agree(score.oracle.task_latency_s, best, 2e-4)


def test_a_links_latencies_are_those_of_small_packets():
    scenario = cocomp.Scenario.named("CoComp/Bursty-v0", buffer_bits=2e4, deadline_s=0.1, mean_gap_s=0.015)
    score = cocomp.evaluate(lambda _: [0.2, 0.0], scenario, episodes=2, tasks=True)
    mine, best = [], []
    for instance in scenario.sample(2, 0):
        free_bits = 1e7 * instance.duration_s * instance.availability
        epochs = list(
            zip(instance.duration_s, instance.arrival_bits[:, None], free_bits[:, None], strict=True)
        )
        solution, periods, queue, buffer = oracle.solve(instance), [], 0.0, 0.0
        flow_bits = np.column_stack([solution.offloaded_bits, solution.local_bits])[:, None]
        plan = [
            (span_s, bits, flows, free) for (span_s, bits, free), flows in zip(epochs, flow_bits, strict=True)
        ]
        best += packet_latencies_s(plan, 1, [0], spread=False, packet_bits=20.0, ticks=300)
        # The policy asks for 6 and 1 Mb/s. Short ticks find what the queue and the buffer allow.
        for span_s, arrival_bits, free in epochs:
            queue += arrival_bits[0]
            for tick in range(300):
                flows = np.array([min(6e6 * span_s / 300, 2e4 - buffer + free[0] / 300), 1e6 * span_s / 300])
                flows *= min(queue / flows.sum(), 1.0)
                queue, buffer = queue - flows.sum(), max(buffer + flows[0] - free[0] / 300, 0.0)
                periods.append((span_s / 300, arrival_bits * (tick == 0), flows[None], free / 300))
        mine += packet_latencies_s(periods, 1, [0], spread=False, packet_bits=20.0, ticks=1)
    assert_agree(score.task_latency_s, mine, 3e-4)
    assert_agree(score.oracle.task_latency_s, best, 3e-4)


class Batched:
    def __init__(self, policy):
        self.predict = lambda observations: policy.predict(observations)


@pytest.mark.parametrize("env_id", ["CoComp/Bursty-v0", "CoComp/Network-v0"])
def test_latencies_are_the_same_however_the_episodes_are_run(env_id, monkeypatch):
    monkeypatch.setattr("cocomp_bench._running._CHUNK_EPISODES", 3)
    rule, env = cocomp.load(OFFLOAD, env_id), gym.wrappers.vector.ClipAction(gym.make_vec(env_id, 2))
    policies = [OFFLOAD, "random", Batched(rule), (Batched(rule), env)]
    first, random, *others = cocomp.compare(policies, env_id, episodes=5, tasks="15 ms")
    for score in others:
        assert score.task_latency_s == pytest.approx(first.task_latency_s)
    assert len(first.task_latency_s) == np.count_nonzero(first.scenario.sample(5, 0).arrival_bits)
    assert (first.summary()["late_share"], first.late_deadline_s) == (first.late_share(0.015), 0.015)
    assert first.summary()["oracle_late_share"] == first.oracle.late_share(0.015)
    plain = cocomp.evaluate("random", env_id, episodes=5)
    assert np.array_equal(plain.cost_j, random.cost_j)
    assert (plain.task_latency_s, plain.median_latency_s) == (None, None)
    with pytest.raises(ValueError, match="tasks=True"):
        plain.late_share(0.01)


def test_a_sweep_adds_latencies_and_stores_them(tmp_path):
    def run(tasks):
        top = f'{tasks}\nseeds = [0, 1]\nepisodes = 4\npolicies = ["all-local"]\n'
        table = '[scenarios.one]\nenv = "CoComp/Fading-v0"\nload_bits = [2e4, 1e6]'
        (tmp_path / "sweep.toml").write_text(top + table)
        return read_sweep(tmp_path / "sweep.toml", {})

    plain, timed = (plan(run(tasks), {}) for tasks in ("", 'tasks = "8 ms"'))
    assert not {cell.key for cell in plain} & {cell.key for cell in timed}
    scores = [json.loads(json.dumps(compute(cell).score)) | {"seed": cell.seed} for cell in timed]
    light, heavy = over_seeds(scores[:2]), over_seeds(scores[2:])
    assert (light["median_latency_s"], light["late_share"]) == pytest.approx((0.01, 1))
    assert (heavy["median_latency_s"], heavy["late_deadline_s"]) == (None, 0.008)


def test_bad_requests_are_refused():
    for tasks in (-1, "soon", "3 kb"):
        with pytest.raises(ValueError, match="tasks"):
            cocomp.evaluate(LOCAL, episodes=2, tasks=tasks)
    with pytest.raises(ValueError, match="only on the built-in models"):
        cocomp.evaluate("random", Upload(), tasks=True)
    with pytest.raises(ValueError, match=r"latencies .* would take"):
        cocomp.evaluate(LOCAL, "CoComp/Network-v0", episodes=3_000_000, tasks=True)
