"""What a wrapper changes is honoured or refused, and no episode below the oracle becomes a result."""

import copy
import functools
import itertools
import pickle
import re

import gymnasium as gym
import numpy as np
import pytest
from bench.test_user_policies import COUNT, ID, KINDS, SEED, SMALL, Counter, Reader, by_hand, scored
from gymnasium import wrappers
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

import cocomp
from cocomp_env import CoCompEnv
from cocomp_env._link.model import LinkModel
from cocomp_env._link.simulator import LinkSimulator

pytestmark = pytest.mark.filterwarnings("ignore:.*fork")


class Tripled(gym.Wrapper):
    def reset(self, **options):
        self.env.reset(**options)
        instance = self.unwrapped.instance
        return self.env.reset(options={"instance": instance.replace(arrival_bits=3 * instance.arrival_bits)})


class TripledRewardWrapper(Tripled, gym.RewardWrapper):
    def reward(self, reward):
        return reward


class Curriculum(gym.Wrapper):
    resets = 0

    def reset(self, **options):
        self.resets += 1
        if self.resets > 3:
            self.unwrapped.scenario = self.unwrapped.scenario.replace(load_bits=1e5)
        return self.env.reset(**options)


class GoodChannelsOnly(gym.Wrapper):
    def reset(self, **options):
        observation, info = self.env.reset(**options)
        while cocomp.decode(observation, self.unwrapped.scenario).channel_gain < 1e-6:
            observation, info = self.env.reset()
        return observation, info


class TripledSubclass(CoCompEnv):
    def reset(self, **options):
        super().reset(**options)
        return super().reset(
            options={"instance": self.instance.replace(arrival_bits=3 * self.instance.arrival_bits)}
        )


class ShowsReward(gym.Wrapper):
    """Replaces the last entry of the observation by whether the last reward was small."""

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return np.append(observation[:-1], np.float32(reward > -0.1)), reward, *rest


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Tripled(gym.make(ID)), "changes the instances"),
        (lambda: TripledRewardWrapper(gym.make(ID)), "changes the instances"),
        (lambda: KINDS["subproc"](Tripled), "changes the instances"),
        (
            lambda: SyncVectorEnv([lambda: Monitor(gym.make(ID)), lambda: Tripled(CoCompEnv())]),
            "the instances",
        ),
        (TripledSubclass, "changes the instances"),
        (lambda: Curriculum(gym.make(ID)), "changes the scenario"),
        (lambda: GoodChannelsOnly(gym.make(ID)), "until it gets another instance"),
        (lambda: gym.make(ID, max_episode_steps=2), "before their deadline"),
    ],
)
def test_a_wrapper_that_changes_the_episodes_is_refused_for_every_policy(make, cause):
    env, model = make(), Reader((11,))
    for policy, given in itertools.chain(
        itertools.product(["all-out", "paper", lambda _: [0, 0], model], [env]), [((model, env), ID)]
    ):
        with pytest.raises(ValueError, match=cause):
            scored(policy, given)
    env.close()


def test_a_wrapper_that_triples_a_networks_arrivals_is_refused():
    with pytest.raises(ValueError, match="use scenario keys, a sampler, or instances="):
        cocomp.compare(["pathwise", "all-local"], Tripled(gym.make("CoComp/Network-v0")), episodes=2)


def test_a_table_says_which_policy_ran_behind_which_wrappers():
    env = wrappers.ClipAction(gym.make(ID))
    scores = cocomp.compare({"mine": Reader((11,)), "ours": "all-out"}, env, episodes=COUNT)
    assert [score.wrappers for score in scores] == [("ClipAction",), ()]
    assert "ClipAction" in str(scores)


@pytest.mark.parametrize("kind", ["single", "async"])
def test_a_policy_that_is_shown_the_regret_reward_is_not_causal(kind, caplog):
    def make(wrap, reward):
        if kind == "single":
            return wrap(gym.make(ID, reward=reward))
        return gym.make_vec(ID, 2, vectorization_mode=kind, wrappers=[wrap], reward=reward)

    policy = Reader((11,))
    for wrap, reward, causal in [
        (ShowsReward, "regret", False),
        (ShowsReward, "cost", True),
        (wrappers.ClipAction, "regret", True),
    ]:
        caplog.clear()
        score = scored(policy, env := make(wrap, reward))
        env.close()
        assert (score.causal, "non-causal" in caplog.text) == (causal, not causal)
        assert score.cost_j == by_hand(
            lambda seen, _: policy.predict(seen)[0], wrap(gym.make(ID, reward=reward))
        )


def test_wrappers_too_random_to_check_never_get_the_regret_reward(caplog):
    noise, policy = np.random.default_rng(0), Reader((11,))

    def make(reward):
        env = ShowsReward(gym.make(ID, reward=reward))
        return wrappers.TransformObservation(env, lambda seen: seen + 1e-7 * noise.random(11, "f"), None)

    score = scored(policy, make("regret"))
    assert score.causal
    assert "get the cost reward" in caplog.text
    assert score.cost_j == pytest.approx(scored(policy, make("cost")).cost_j, rel=1e-4)


class Flipped(gym.ActionWrapper):
    norm_obs = False

    def action(self, action):
        return -np.asarray(action)


class FlippedInStep(gym.RewardWrapper):
    def step(self, action):
        return self.env.step(-np.asarray(action))


class FlippedVecEnv(DummyVecEnv):
    def step_async(self, actions):
        super().step_async(-actions)


class NeedsInfo(gym.Wrapper):
    """Reads what wrappers that change nothing add to the ``info``."""

    def step(self, action):
        *rest, ended, truncated, info = self.env.step(-np.asarray(action))
        assert "regret_j" in info
        assert ("episode" in info) == ended
        return *rest, ended, truncated, info


class Constant:
    def __init__(self, action):
        self.action = action

    def predict(self, observations):
        return np.tile(self.action, (len(observations), 1)), None


@pytest.mark.parametrize(
    "make",
    [
        lambda: Flipped(gym.make(ID)),
        lambda: type("Monitor", (Flipped,), {})(gym.make(ID)),
        lambda: FlippedInStep(gym.make(ID)),
        lambda: FlippedVecEnv([lambda: gym.make(ID)] * 2),
        lambda: NeedsInfo(Monitor(cocomp.UniformInfo(gym.make(ID)), allow_early_resets=False)),
    ],
)
def test_every_wrapper_is_stepped_whatever_it_looks_like(make):
    score = scored(Constant([1.0, -1.0]), make())
    assert score.cost_j == pytest.approx(scored("all-local").cost_j)
    assert len(score.wrappers) == 1


class Priced(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest, info = self.env.step(action)
        return observation, reward - 1e-9 * info["step_offloaded_bits"] / cocomp.REWARD_UNIT_J, *rest, info


@pytest.mark.parametrize(
    ("make", "changed"),
    [
        (lambda: Priced(gym.make(ID, step_info=True)), True),
        (lambda: wrappers.TransformReward(gym.make(ID), lambda reward: -reward), True),
        (lambda: wrappers.TransformReward(gym.make(ID), lambda reward: 0.0), True),
        (lambda: wrappers.vector.ClipReward(gym.make_vec(ID, 3), -1, 0), True),
        (lambda: wrappers.TransformReward(gym.make(ID), lambda reward: 0.3 * reward), False),
        (lambda: wrappers.MaxAndSkipObservation(gym.make(ID), 2), False),
        (lambda: VecNormalize(cocomp.make_vec_env(ID, 3), norm_obs=False), False),
        (
            lambda: SyncVectorEnv(
                [lambda k=k: wrappers.TransformReward(gym.make(ID), k.__mul__) for k in (1.0, 2.0)]
            ),
            False,
        ),
    ],
)
def test_a_reward_that_is_no_multiple_of_ours_gets_a_caveat(make, changed):
    policy, env = Constant([-0.5, 0.0]), make()
    for score in cocomp.compare([policy, (policy, env), "all-out"], env, episodes=COUNT):
        assert sum("leave that change out" in caveat for caveat in score.caveats) == changed


@pytest.mark.parametrize("kind", ["single", "sync", "dummy", "subproc"])
def test_maskable_ppo_gets_its_masks(kind, tmp_path, caplog):
    contrib = pytest.importorskip("sb3_contrib")
    from sb3_contrib.common.wrappers import ActionMasker

    def masked(env):
        # The legal action depends on the row's state, so a mask of another row or step would show.
        return ActionMasker(
            cocomp.DiscreteActions(env), lambda inner: np.arange(16) == legal(inner.unwrapped)
        )

    def legal(core):
        return int(core._simulator.observe(core._simulator.all_indices)[0, 0] > 0.5)

    env, plain = KINDS[kind](masked), cocomp.DiscreteActions(gym.make(ID))
    contrib.MaskablePPO("MlpPolicy", plain, **SMALL).save(path := tmp_path / "model.zip")
    assert scored((path, env), unpickle=True).cost_j == by_hand(lambda *_: legal(plain.unwrapped), plain)
    env.close()
    assert "takes action_masks" not in caplog.text
    scored((path, plain), unpickle=True)
    assert "takes action_masks" in caplog.text


def test_frames_may_be_stacked_outside_the_normalisation(tmp_path):
    env = VecFrameStack(VecNormalize(cocomp.make_vec_env(ID, 2, seed=0)), 2)
    (model := PPO("MlpPolicy", env, **SMALL).learn(32)).save(path := tmp_path / "model.zip")
    frames = wrappers.TransformObservation(gym.make(ID), env.normalize_obs, None)
    frames = wrappers.FrameStackObservation(frames, 2, padding_type="zero")
    assert scored(model, env).cost_j == by_hand(
        lambda seen, _: model.predict(seen.ravel(), deterministic=True)[0], frames
    )
    with pytest.raises(ValueError, match="trained on normalised observations"):
        scored(path, VecFrameStack(cocomp.make_vec_env(ID), 2), unpickle=True)


def test_evaluate_policy_reads_our_episode_statistics_behind_normalised_rewards():
    def mean_return(wrap):
        return evaluate_policy(Reader((11,)), wrap(cocomp.make_vec_env(ID, 2, seed=0)), 6)[0]

    assert mean_return(functools.partial(VecNormalize, norm_obs=False)) == mean_return(lambda env: env)


def test_supersuit_may_skip_frames_and_users_who_take_turns_are_refused():
    supersuit = pytest.importorskip("supersuit")
    from pettingzoo.utils import aec_to_parallel, parallel_to_aec

    def policy(observation):
        calls.append(observation)
        return np.array([-1.0, -1.0, 1.0], np.float32)

    env, calls = cocomp.parallel_env(slots=10), []
    skipping, in_turns = supersuit.frame_skip_v0(env, 2), supersuit.flatten_v0(parallel_to_aec(env))
    *mine, local = cocomp.compare(
        [(policy, skipping), (policy, aec_to_parallel(in_turns)), "all-local"], env.scenario, episodes=3
    )
    assert [score.cost_j for score in mine] == [pytest.approx(local.cost_j)] * 2
    assert (len(calls), mine[0].caveats) == (3 * 4 * (5 + 10), [])
    with pytest.raises(ValueError, match="aec_to_parallel"):
        scored((policy, in_turns))


def test_the_advice_on_wrapping_several_environments_runs():
    with pytest.raises(TypeError) as refusal:
        cocomp.DiscreteActions(gym.make_vec(ID, 2))
    calls = re.findall(r"(?:gym\.)?make_vec\w*\(.*?\)", str(refusal.value))
    names = {"gym": gym, "cocomp": cocomp, "make_vec_env": make_vec_env, "env_id": "CoComp/OneShot-v0"}
    assert [eval(call, names).num_envs for call in calls] == [4, 4]


def test_a_function_may_consult_its_environment_and_is_causal_only_on_forks():
    env = gym.make(ID)
    teacher = scored(lambda _: env.unwrapped.oracle_action(), env)
    planner = scored(lambda _: env.unwrapped.fork(0).oracle_action(), env)
    cheat = scored(lambda _: copy.deepcopy(env).unwrapped.oracle_action(), env)
    clone = scored(lambda _: pickle.loads(pickle.dumps(env)).unwrapped.oracle_action(), env)
    assert (teacher.causal, planner.causal, cheat.causal, clone.causal) == (False, True, False, False)
    assert teacher.regret_j == pytest.approx(0, abs=1e-8)
    assert planner.cost_j == by_hand(lambda *_: env.unwrapped.fork(0).oracle_action(), env)
    assert planner.mean_regret_j > 1e-3


def test_a_wrappers_function_sees_the_wrapper_that_it_refers_to_and_nothing_is_left_behind():
    class Steps(gym.Wrapper):
        total = 0

        def step(self, action):
            self.total += 1
            return self.env.step(action)

    def make():
        inner = Steps(gym.make(ID))
        return wrappers.TransformObservation(inner, lambda seen: seen + np.float32(0.01 * inner.total), None)

    env, twin, policy = make(), make(), Reader((11,))
    for each in (env, twin):
        each.reset(seed=1)
    first, second = cocomp.compare([policy, policy], env, episodes=COUNT, seed=SEED)
    assert first.cost_j == by_hand(lambda seen, _: policy.predict(seen)[0], make())
    assert np.array_equal(first.cost_j, second.cost_j)
    assert np.array_equal(env.step([0, 0])[0], twin.step([0, 0])[0])


def test_workers_keep_their_statistics_their_logs_and_their_pickling(tmp_path):
    def make(name):
        env = wrappers.ClipAction(Monitor(gym.make(ID), str(tmp_path / name)))
        return wrappers.NormalizeReward(wrappers.NormalizeObservation(env))

    env, policy = SubprocVecEnv([functools.partial(make, "worker")], "fork"), Reader((11,))
    env.seed(0)
    env.reset()
    for _ in range(30):
        env.step(np.zeros((1, 2)))
    before = pickle.dumps(env.get_attr("obs_rms")), (tmp_path / "worker.monitor.csv").read_text()
    score, local = scored(policy, env), make("local").env
    assert before == (pickle.dumps(env.get_attr("obs_rms")), (tmp_path / "worker.monitor.csv").read_text())
    assert isinstance(env.get_attr("unwrapped")[0], CoCompEnv)
    local.obs_rms, local.update_running_mean = env.get_attr("obs_rms")[0], False
    assert score.cost_j == by_hand(lambda seen, _: policy.predict(seen)[0], local)
    env.close()
    local.close()


@pytest.mark.parametrize("kind", [SyncVectorEnv, AsyncVectorEnv])
def test_a_second_vector_environment_leaves_the_autoreset_mode_of_the_first(kind):
    def make():
        return wrappers.ClipAction(gym.make(ID))

    first = kind([make] * 2, autoreset_mode=AutoresetMode.SAME_STEP)
    SyncVectorEnv([make], autoreset_mode=AutoresetMode.NEXT_STEP)
    assert first.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
    assert "autoreset_mode" not in CoCompEnv.metadata
    assert scored(Counter(), first).cost_j == pytest.approx(scored(Counter()).cost_j)
    first.close()


@pytest.mark.parametrize("policy", ["all-local", "paper", Reader((11,))])
def test_an_episode_below_the_oracle_is_an_error_in_evaluation(policy, monkeypatch):
    solve = LinkModel.solve

    def too_high(model, batch, method="optimal"):
        found = solve(model, batch, method)
        return found | {"cost": found["cost"] + 1e3 * (method == "optimal") * (np.arange(len(batch)) == 5)}

    monkeypatch.setattr(LinkModel, "solve", too_high)
    with pytest.raises(ArithmeticError, match=r"in episode 5 cost .* less than the oracle's 1000"):
        scored(policy)


@pytest.mark.parametrize(
    "make", [lambda: gym.make(ID), lambda: gym.make_vec(ID, 3), lambda: cocomp.make_vec_env(ID, 3)]
)
def test_an_episode_below_the_oracle_is_an_error_in_every_environment(make, monkeypatch):
    reset = LinkSimulator.reset

    def without_work(simulator, env_indices):
        reset(simulator, env_indices)
        simulator.state["waiting_bits"] = 0.0

    monkeypatch.setattr(LinkSimulator, "reset", without_work)
    env = make()
    shape = (
        env.reset()[0].shape[:-1]
        if isinstance(env, gym.Env | gym.vector.VectorEnv)
        else env.reset().shape[:-1]
    )
    with pytest.raises(ArithmeticError, match="environment 0 cost 0 J, less than the oracle's"):
        env.step(np.zeros((*shape, 2)))
