"""Users' policies get the score that their own loop over the same instances would give."""

import copy
import functools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

import agents
from cocomp_bench import compare, evaluate, run_benchmark
from cocomp_env import Scenario
from cocomp_env.wrappers import DiscreteActions, ScaledActions

ID, COUNT, SEED = "cocomp_env:CoComp/OneShot-v0", 12, 4
SMALL = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "policy_kwargs": {"net_arch": [8]}, "seed": 0}
scored = functools.partial(evaluate, episodes=COUNT, seed=SEED)


def by_hand(act, env, split="test"):
    """The cost of each instance, replayed in turn. ``act`` gets an observation and whether it is a first."""
    costs_j = []
    for instance in env.unwrapped.scenario.sample(COUNT, SEED, split=split):
        (seen, _), ended, first = env.reset(options={"instance": instance}), False, True
        while not ended:
            (seen, _, ended, _, info), first = env.step(act(seen, first)), False
        costs_j.append(info["cost_j"])
    return pytest.approx(costs_j, rel=1e-5)


class Reader:
    """Acts on all that it observes, in whatever shape."""

    def __init__(self, shape):
        self.shape = shape

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        rows = np.reshape(observation, (-1, np.prod(self.shape)))
        level = np.sin(rows @ np.linspace(0.1, 1, rows.shape[1]))
        actions = np.column_stack([0.3 + 0.2 * level, 0.5 - 0.4 * level])
        return (actions[0] if np.shape(observation) == self.shape else actions), None


class Counter:
    """Sends harder with every step of an episode, and remembers that in its state alone."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        assert deterministic
        assert state is not None or episode_start.all()
        steps = np.where(episode_start, 0, 0 if state is None else state + 1)
        return np.column_stack([np.minimum(steps / 8 - 0.8, 0), np.ones(len(steps))]), steps


def rescaled(env):
    return wrappers.RescaleAction(env, np.float32(0), np.float32(1))


def stacked(env):
    return wrappers.FrameStackObservation(rescaled(env), 3)


def single(wrap):
    return wrap(gym.make(ID))


KINDS = {
    "single": single,
    "sync": lambda wrap: gym.make_vec(ID, 3, vectorization_mode="sync", wrappers=[wrap]),
    "async": lambda wrap: gym.make_vec(ID, 2, vectorization_mode="async", wrappers=[wrap]),
    "dummy": lambda wrap: DummyVecEnv([lambda: single(wrap)] * 5),
    "subproc": lambda wrap: SubprocVecEnv([lambda: single(wrap)] * 2, "fork"),
}


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("kind", KINDS)
def test_a_policy_runs_behind_its_wrappers(kind):
    env, policy = KINDS[kind](stacked), Reader((3, 11))
    try:
        score = scored(policy, env)
    finally:
        env.close()
    assert score.cost_j == by_hand(lambda seen, _: policy.predict(seen)[0], single(stacked))
    assert np.array_equal(score.oracle_cost_j, scored("all-out").oracle_cost_j)


def test_vector_wrappers_are_applied():
    policy = Reader((11,))
    env = wrappers.vector.RescaleAction(gym.make_vec(ID, 5), np.float32(0), np.float32(1))
    assert scored(policy, env).cost_j == by_hand(lambda seen, _: policy.predict(seen)[0], single(rescaled))


def test_a_stack_of_frames_is_emptied_between_episodes():
    policy = Reader((22,))
    zeroed = wrappers.FrameStackObservation(gym.make(ID), 2, padding_type="zero")
    score = scored(policy, VecFrameStack(agents.make_vec_env(ID, 5), 2))
    assert score.cost_j == by_hand(lambda seen, _: policy.predict(seen.ravel())[0], zeroed)


@pytest.fixture(scope="module")
def normalised():
    env = VecNormalize(agents.make_vec_env(ID, 4, seed=0))
    return PPO("MlpPolicy", env, **SMALL).learn(128), env


def test_normalisation_is_applied_once_and_its_statistics_stay(normalised):
    model, env = normalised
    before = copy.deepcopy((env.obs_rms, env.ret_rms)), env.get_original_obs()

    def inside(seen, first=None):
        return model.predict(env.normalize_obs(seen), deterministic=True)[0]

    wanted = by_hand(inside, gym.make(ID))
    assert scored(model, env).cost_j == wanted
    assert scored((model, env)).cost_j == wanted
    assert scored(inside, env).cost_j == wanted
    for earlier, later in zip(before[0], (env.obs_rms, env.ret_rms), strict=True):
        assert (earlier.count, earlier.mean.tolist()) == (later.count, later.mean.tolist())
    assert env.training
    assert np.array_equal(before[1], env.get_original_obs())
    assert len(model.ep_info_buffer) > 0


def test_gymnasiums_statistics_stay_too():
    env = wrappers.NormalizeObservation(wrappers.RecordEpisodeStatistics(gym.make(ID)))
    for seed in range(20):
        env.reset(seed=seed)
    count, policy = env.obs_rms.count, Reader((11,))
    score = scored(policy, env)
    assert (env.obs_rms.count, env.update_running_mean, env.env.episode_count) == (count, True, 0)
    env.update_running_mean = False
    assert score.cost_j == by_hand(lambda seen, _: policy.predict(seen)[0], env)


def test_a_missing_wrapper_is_refused(normalised, tmp_path):
    model, env = normalised
    model.save(path := tmp_path / "model.zip")
    for policy, given, message in (
        (model, ID, "trained behind VecNormalize"),
        (model, VecNormalize(agents.make_vec_env(ID)), "has seen no observations"),
        (path, ID, "trained on normalised observations"),
        (PPO("MlpPolicy", single(rescaled), **SMALL), ID, "a wrapper is missing"),
        (DQN("MlpPolicy", single(DiscreteActions), buffer_size=9), ID, "a wrapper is missing"),
        (Reader((11,)), wrappers.TimeLimit(gym.make(ID), 2), "ends episodes before their deadline"),
    ):
        with pytest.raises(ValueError, match=message):
            scored(policy, given, unpickle=True)
    assert scored((path, env), unpickle=True).cost_j == pytest.approx(scored(model, env).cost_j)


@pytest.mark.parametrize("env_id", [ID, "CoComp/Helpers-v0"])
def test_policies_in_one_comparison_keep_their_own_wrappers(env_id):
    discrete = DiscreteActions(gym.make(env_id))
    policies = {
        "first": (lambda _: 0, discrete),
        "all-local": "all-local",
        "second": (lambda _: 1, discrete),
        "all-offload": "all-offload",
    }
    first, local, second, offload = compare(policies, env_id, episodes=COUNT)
    assert np.array_equal([first.cost_j, second.cost_j], [local.cost_j, offload.cost_j])
    assert (second.cost_j != first.cost_j).all()


def test_all_local_costs_what_a_hand_calculation_gives():
    scenario = Scenario()
    cycles = scenario.user_hz * scenario.deadline_s
    left_bits = scenario.load_bits - cycles / scenario.cycles_per_bit
    assert scored("all-local").cost_j == pytest.approx(cycles * scenario.joules_per_cycle + left_bits * 5e-7)


@pytest.mark.parametrize("n_envs", [None, 1, 5])
def test_memory_begins_again_with_each_episode(n_envs, monkeypatch):
    monkeypatch.setattr("cocomp_bench._running._CHUNK_EPISODES", 5)
    steps = []

    def counting(observation, episode_start):
        steps[:] = [0 if episode_start else steps[0] + 1]
        return [min(steps[0] / 8 - 0.8, 0), 1]

    wanted = by_hand(counting, gym.make(ID))
    env = ID if n_envs is None else DummyVecEnv([lambda: wrappers.ClipAction(gym.make(ID))] * n_envs)
    assert scored(Counter(), env).cost_j == wanted
    assert scored(counting).cost_j == wanted


def test_a_batched_predict_stays_batched():
    class Sizes(Reader):
        def predict(self, observation, **options):
            sizes.append(len(observation))
            return super().predict(observation)

    sizes = []
    evaluate(Sizes((11,)), episodes=3000)
    assert set(sizes) == {1024}


def test_the_split_that_an_environment_was_given_is_used():
    chosen, rule = gym.make(ID, split="validation"), agents.load("all-out", ID)
    wanted = by_hand(lambda seen, _: rule.predict(seen)[0], gym.make(ID), "validation")
    assert scored("all-out", chosen).cost_j == wanted
    envs = (
        gym.make(ID),
        agents.make_vec_env(ID),
        agents.make_vec_env(chosen),
        gym.make_vec(ID, 2, split="train"),
    )
    assert [scored("all-out", env).split for env in envs] == ["test", "test", "validation", "train"]
    assert scored("all-out", chosen, split="test").split == "test"
    with pytest.raises(ValueError, match="splits train and validation"):
        scored((Reader((11,)), envs[3]), chosen)


def test_a_paired_difference_is_close_to_students():
    from scipy import stats

    one, other = compare(["all-out", "constant-rate"], Scenario(fading="none"), episodes=300)
    interval = stats.ttest_rel(one.cost_j, other.cost_j).confidence_interval()
    # The interval is corrected for skew, which moves its ends by less than its half-width.
    assert one.minus(other).ci_j == pytest.approx(tuple(interval), abs=(interval.high - interval.low) / 2)
    assert one.minus(other).mean_j == pytest.approx(one.mean_regret_j - other.mean_regret_j)
    with pytest.raises(ValueError, match="different instances"):
        one.minus(evaluate("all-out", episodes=300, seed=1))


def test_the_benchmark_runs_wrappers_and_studies(tmp_path):
    policy, env = Reader((11,)), rescaled(gym.make("CoComp/Trace-v0"))
    made = {"wrapped": policy, "made": lambda scenario: (lambda _: [0, 1], gym.make(ID, scenario=scenario))}
    (section,) = run_benchmark(tmp_path / "out", made, scenarios={"log": env}, episodes=COUNT)["scenarios"]
    alone = evaluate(policy, env, episodes=COUNT, seed=1)
    assert section["policies"][0]["mean_regret_j"] == alone.mean_regret_j
    rows = {(row["policy"], row["study"], row["value"]): row["mean_regret_j"] for row in section["studies"]}
    clocked = rescaled(gym.make("CoComp/Trace-v0", decision_interval_s=0.01))
    assert rows["wrapped", "decision_interval_s", 0.01] == pytest.approx(
        evaluate(policy, clocked, episodes=COUNT, seed=1).mean_regret_j
    )
    assert ("made", "lookahead_s", 0.04) in rows
    assert ("wrapped", "lookahead_s", 0.04) not in rows


def test_a_saved_model_remembers_that_its_actions_were_scaled(tmp_path):
    env = ScaledActions(gym.make(ID))
    PPO("MlpPolicy", env, **SMALL).save(tmp_path / "model.zip")
    model = PPO.load(tmp_path / "model.zip")
    assert scored(model, env).cost_j == by_hand(
        lambda seen, _: model.predict(seen, deterministic=True)[0], env
    )
    with pytest.raises(ValueError, match="trained behind ScaledActions"):
        scored(model)


def test_a_pair_is_told_that_it_does_not_get_its_own_load(caplog):
    scored((lambda _: [0, 0], gym.make(ID, load_bits=7e5)), ID)
    assert "does not get the load_bits of its own environment" in caplog.text


def test_a_partial_makes_a_policy_as_its_function_does():
    def maker(scenario, duty):
        return lambda _: [-1, duty]

    assert scored(functools.partial(maker, duty=1)).cost_j == pytest.approx(scored("all-local").cost_j)
