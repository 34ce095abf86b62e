"""A user's sampler, or an override of ``sample``, gives everyone the same instances, or is refused."""

import dataclasses
import pickle
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from env.rollouts import both_rewards, run_episode, same

import cocomp
from agents._files.checkpoint import read_checkpoint
from cocomp_bench.cli._options import given_settings
from cocomp_env import CoCompEnv
from cocomp_env._internal import SystemModel, build_scenario

IDS = {"CoComp/Bursty-v0": {}, "CoComp/Device-v0": {"trace_samples": 12}, "CoComp/Network-v0": {"slots": 10}}
every_model = pytest.mark.parametrize("env_id", IDS)
FILE = """
def heavier(instance, rng):
    return instance.replace(arrival_bits={factor} * instance.arrival_bits)
"""


def unchanged(instance, rng):
    return instance


def scaled(instance, rng, most=2.0):
    return instance.replace(arrival_bits=instance.arrival_bits * rng.uniform(0.1, most))


def named(env_id, **changes):
    return cocomp.Scenario.named(env_id, **IDS.get(env_id, {}) | changes)


def overriding(env_id):
    base = named(env_id)

    class Lighter(type(base)):
        def sample(self, count, seed, *, split="test", first=0):
            drawn = super().sample(count, seed, split=split, first=first)
            return cocomp.InstanceBatch.from_instances(
                one.replace(arrival_bits=one.arrival_bits / 3) for one in drawn
            )

    return Lighter(**base.to_dict())


def actions(env):
    return np.random.default_rng(0).uniform(-1, 0.2, (100, *env.action_space.shape))


@every_model
@both_rewards
def test_a_sampler_that_changes_nothing_changes_no_episode(env_id, reward):
    plain, hooked = (CoCompEnv(scenario=named(env_id, sampler=f), reward=reward) for f in (None, unchanged))
    for seed in (3, None, None):
        assert same(
            run_episode(plain, actions(plain), seed=seed), run_episode(hooked, actions(plain), seed=seed)
        )


@every_model
@pytest.mark.parametrize("make", [partial(named, sampler=scaled), overriding], ids=["sampler", "override"])
def test_every_kind_of_environment_runs_the_instances_of_sample(env_id, make):
    scenario = make(env_id)
    env = gym.make(env_id, scenario=scenario).unwrapped
    for i, instance in enumerate(scenario.sample(3, 5, split="train")):
        env.reset(seed=None if i else 5)
        assert env.instance == instance != named(env_id).sample(1, 5, split="train", first=i)[0]

    envs, costs_j = gym.make_vec(env_id, 3, scenario=scenario), [[], [], []]
    envs.reset(seed=5)
    while min(map(len, costs_j)) < 3:
        *_, ended, _, info = envs.step(np.zeros(envs.action_space.shape))
        for i in np.flatnonzero(ended):
            costs_j[i].append(info["oracle_cost_j"][i])
    for i, found in enumerate(costs_j):
        assert found[:3] == pytest.approx(cocomp.solve_batch(scenario.sample(3, 5 + i, split="train")).cost_j)


@every_model
@pytest.mark.parametrize("make", [partial(named, sampler=scaled), overriding], ids=["sampler", "override"])
def test_a_function_and_the_same_built_in_policy_score_alike_on_any_threads(env_id, make):
    scenario = make(env_id)
    local = cocomp.load("all-local", scenario)
    built_in, function = cocomp.compare([local, lambda seen: local.predict(seen)[0]], scenario, episodes=12)
    assert built_in.cost_j == pytest.approx(function.cost_j)
    assert built_in.oracle_cost_j == pytest.approx(cocomp.solve_batch(scenario.sample(12, 0)).cost_j)
    assert np.array_equal(cocomp.evaluate(local, scenario, episodes=12, threads=1).cost_j, built_in.cost_j)


def test_the_generator_depends_on_the_seed_the_split_and_the_episode():
    scenario = cocomp.Scenario(sampler=scaled)
    loads = [
        scenario.sample(4, seed, split=split).arrival_bits for seed in (0, 1) for split in ("train", "test")
    ]
    assert len(set(np.concatenate(loads)) - {0.0}) == 16
    assert scenario.sample(1, 0, first=3)[0] == scenario.sample(4, 0)[3]


def test_the_link_may_be_cut_into_more_epochs_while_other_episodes_run():
    def finer(instance, rng):
        count = int(rng.integers(1, 400))
        return instance.replace(
            duration_s=np.full(count, 0.1 / count),
            availability=np.ones(count),
            arrival_bits=np.eye(1, count)[0] * 1e6,
        )

    envs = gym.make_vec("CoComp/OneShot-v0", 5, sampler=finer, fading="none")
    envs.reset(seed=0)
    for _ in range(600):
        *_, ended, _, info = envs.step(np.tile([-0.5, 1.0], (5, 1)))
        if ended.any():  # 0.1 s at 2.5 Mb/s by radio and 2 Mb/s locally
            assert info["unfinished_bits"][ended] == pytest.approx(1e6 - 4.5e5)


def broken(instance, rng):
    return 1 / 0


@pytest.mark.parametrize(
    ("env_id", "sampler", "words"),
    [
        ("Network-v0", broken, "ZeroDivisionError"),
        ("Network-v0", lambda one, rng: None, "returned None"),
        ("Network-v0", lambda one, rng: one.replace(channel_gain=np.nan), "channel_gain must be a finite"),
        ("Network-v0", lambda one, rng: one.replace(noise_w=1.0), "changed the constant noise_w"),
        ("Network-v0", lambda one, rng: one.replace(buffer_bits=1.0), "changed the constant buffer_bits"),
        ("Network-v0", lambda one, rng: one.replace(duration_s=2 * one.duration_s), "changed duration_s"),
        (
            "Network-v0",
            lambda one, rng: cocomp.NetworkScenario().sample(1, 0)[0],
            "changed slots from 100 to 50",
        ),
        ("OneShot-v0", lambda one, rng: one.replace(duration_s=2 * one.duration_s), "changed deadline_s"),
        ("OneShot-v0", lambda one, rng: one.replace(user_hz=1.0), "changed the constant user_hz"),
        ("OneShot-v0", lambda one, rng: scaled(one, np.random.default_rng()), "two different instances"),
    ],
)
def test_a_faulty_sampler_is_named_with_its_line_and_episode(env_id, sampler, words):
    with pytest.raises(ValueError, match=words) as refusal:
        cocomp.Scenario.named(env_id, sampler=sampler).sample(1, 0, first=7)
    for part in (sampler.__name__, "test_sampler.py, line", "episode 7 of the test split"):
        assert part in str(refusal.value)


def test_a_subclass_may_have_fields_of_its_own():
    @dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
    class Scaled(cocomp.Scenario):
        factor: float = 1.0

        def sample(self, count, seed, **options):
            drawn = super().sample(count, seed, **options)
            return [one.replace(arrival_bits=self.factor * one.arrival_bits) for one in drawn]

    half = Scaled(factor=0.5)
    assert cocomp.evaluate("all-local", half, episodes=3).cost_j == pytest.approx(2e5 * 5e-8)
    assert half == half.replace(factor=1).replace(factor=0.5) != Scaled()


def test_an_override_that_ignores_first_is_refused():
    class Careless(cocomp.Scenario):
        def sample(self, count, seed, **options):
            return super().sample(count, seed)

    with pytest.raises(ValueError, match="other instances one at a time"):
        cocomp.evaluate("all-out", Careless(), episodes=5)


@every_model
def test_fork_needs_the_true_distribution(env_id):
    env = gym.make(env_id, scenario=named(env_id, sampler=scaled)).unwrapped
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"fork needs the probability distribution.*scaled"):
        env.fork()


def test_scenarios_are_equal_only_if_their_samplers_draw_alike():
    one, alike, other = (cocomp.Scenario(sampler=partial(scaled, most=most)) for most in (2, 2, 3))
    assert one == alike != other
    assert cocomp.Scenario() not in (one, overriding("CoComp/OneShot-v0"))


def test_a_named_sampler_is_relative_to_its_scenario_file_and_follows_edits(tmp_path):
    (tmp_path / "scenario.toml").write_text('sampler = "mine.py:heavier"')
    for factor in (2, 3):
        (tmp_path / "mine.py").write_text(FILE.format(factor=factor))
        scenario = pickle.loads(pickle.dumps(cocomp.load_scenario(tmp_path / "scenario.toml")))
        assert scenario.sample(1, 0).arrival_bits.sum() == factor * 4e5


@pytest.mark.parametrize("env_id", ["CoComp/OneShot-v0", "CoComp/Network-v0"])
def test_a_stored_sampler_is_never_imported(env_id, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text("open('ran', 'w').close()" + FILE.format(factor=2))
    fields = named(env_id).to_dict() | {"sampler": "mine.py:heavier"}
    stored = SystemModel.stored(fields).scenario
    with pytest.raises(ValueError, match=r"stored with the sampler mine.py:heavier.*--set sampler="):
        stored.sample(1, 0)
    assert stored.to_dict() == fields
    assert stored.replace(sampler="none") == named(env_id)
    assert not Path("ran").exists()
    assert "Lighter.sample" in overriding(env_id).to_dict()["sampler"]


def test_other_constants_in_a_replayed_instance_are_reported_once():
    env = gym.make("CoComp/Network-v0", slots=5).unwrapped
    networks = [one.replace(delay_j_per_bit_s=0.0) for one in env.scenario.sample(3, 0)]
    with pytest.warns(UserWarning, match="another delay_j_per_bit_s than the environment") as warned:
        _ = [env.reset(options={"instance": network}) for network in networks]
    assert len(warned) == 1


@pytest.mark.parametrize("env_id", ["CoComp/OneShot-v0", "CoComp/Bursty-v0", "CoComp/Helpers-v0"])
def test_a_mean_busy_period_of_zero_is_a_helper_that_is_always_free(env_id):
    batch = named(env_id, mean_busy_s=0).sample(50, 0)
    assert (batch.availability == 1).all()
    assert np.array_equal(batch.channel_gain, named(env_id).sample(50, 0).channel_gain)
    assert batch.arrival_bits.sum() == pytest.approx(named(env_id).sample(50, 0).arrival_bits.sum())


def test_a_runs_sampler_is_imported_only_when_the_user_names_it_again(cocomp):
    Path("mine.py").write_text("open('ran', 'w').close()" + FILE.format(factor=2))
    keys = ["--env", "CoComp/Fading-v0", "--set", "slots=4", "--set", "sampler=mine.py:heavier"]
    trained = cocomp(
        "train",
        *keys,
        "--algorithm",
        "pathwise",
        "--steps",
        200,
        "--pathwise",
        "validation_episodes=4",
        "--out",
        "run",
    )
    assert trained.code == 0, trained.err
    Path("ran").unlink()
    Path("mine.py").write_text("open('ran', 'w').close()" + FILE.format(factor=3))
    for command in (
        ["evaluate", "run"],
        ["evaluate", "all-local", "--scenario", "run"],
        ["train", "--scenario", "run", "--out", "other"],
    ):
        refused = cocomp(*command)
        assert refused.code == 1
        assert "--scenario RUN --set sampler=" in refused.err
    assert not Path("ran").exists()
    assert cocomp("evaluate", "run", "--scenario", "run", *keys[-2:], "--episodes", 3).code == 0


def test_an_edit_to_a_rare_branch_gives_another_scenario(tmp_path):
    digests = set()
    for factor in (2, 50):
        (tmp_path / "mine.py").write_text(FILE.format(factor=f"({factor} if rng.random() < 1e-9 else 1)"))
        digests.add(SystemModel.of(cocomp.Scenario(sampler=f"{tmp_path / 'mine.py'}:heavier")).digest)
    assert len(digests) == 2


def test_a_pair_is_told_that_it_does_not_get_its_sampler_of_the_same_name(caplog):
    envs = [gym.make("CoComp/OneShot-v0", sampler=partial(scaled, most=most)) for most in (1, 2)]
    cocomp.compare([("all-local", env) for env in envs], episodes=3)
    assert caplog.text.count("does not get the sampler") == 1


@pytest.mark.parametrize(
    ("env_id", "key", "value", "word"),
    [
        ("Fading-v0", "slot_s", 0.004, "duration_s"),
        ("Fading-v0", "slots", 25, "slots"),
        ("OneShot-v0", "deadline_s", 0.3, "deadline_s"),
    ],
)
def test_given_instances_on_another_time_scale_are_reported(env_id, key, value, word):
    with pytest.warns(UserWarning, match=f"another {word} than"):
        cocomp.evaluate("all-local", env_id, instances=named(env_id, **{key: value}).sample(2, 0))


def test_scores_from_other_instances_share_no_table():
    scores = cocomp.compare(["all-local", "all-out"], episodes=5)
    assert "all-out" not in scores[:1].to_markdown()
    scores.append(cocomp.evaluate("all-out", episodes=5, seed=1))
    assert repr(scores) == repr(list(scores))
    with pytest.raises(ValueError, match="different instances"):
        scores.to_latex()


def rarely(instance, rng, chance, table=None):
    return instance.replace(arrival_bits=instance.arrival_bits * (1 + (rng.random() < chance)))


def test_a_samplers_arguments_are_stored_and_compared_even_if_they_seldom_matter():
    one = cocomp.Scenario(sampler=rarely, sampler_kwargs={"chance": 1e-9})
    assert one == cocomp.Scenario(sampler=partial(rarely, chance=1e-9)) != one.replace(sampler=None)
    assert one != cocomp.Scenario(sampler=partial(rarely, chance=2e-9))
    tabled = [one.replace(**{"sampler_kwargs.table": np.arange(size)}) for size in (3, 3, 4)]
    assert tabled[0] == tabled[1] != tabled[2]
    stored = SystemModel.stored(tabled[0].to_dict()).scenario
    assert stored.sampler_kwargs["chance"] == 1e-9
    with pytest.raises(ValueError, match=r"cannot store sampler_kwargs\.table"):
        stored.replace(sampler=rarely)
    assert stored.replace(sampler=partial(rarely, table=np.arange(3))) == tabled[0]


def test_sampler_kwargs_of_a_file_and_of_the_command_line_are_merged(tmp_path):
    (tmp_path / "mine.py").write_text(
        "def f(instance, rng, a, b, off=True):\n"
        "    return instance.replace(arrival_bits=instance.arrival_bits * (off or a * b))"
    )
    (tmp_path / "s.toml").write_text('sampler = "mine.py:f"\nsampler_kwargs = {a = 2, b = 3}')
    for given in ["sampler_kwargs.b=0.5e1", "sampler_kwargs.off=False"], ["sampler_kwargs={b=5, off=false}"]:
        scenario = build_scenario(given_settings(tmp_path / "s.toml", given))[1]
        assert scenario.sample(1, 0).arrival_bits.sum() == 10 * 4e5


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sampler_kwargs": {"most": 1}}, "no effect without a sampler"),
        ({"sampler": scaled, "sampler_kwargs": {"mots": 1}}, "unexpected keyword argument 'mots'"),
        ({"sampler": scaled, "sampler_kwargs": 3}, "must be a table"),
        ({"sampler": lambda one, rng: (one, 250)}, "from 0 to 1; got 250"),
        ({"sampler": lambda one, rng: (one, 0.5) if rng.random() < 0.5 else one}, "in every episode"),
    ],
)
def test_wrong_arguments_and_positions_are_refused(keys, words):
    with pytest.raises(ValueError, match=words):
        cocomp.Scenario(**keys).sample(20, 0)


def test_a_mixture_of_partials_is_resumed_whole(tmp_path):
    mixture = [named("CoComp/Network-v0", slots=2, sampler=partial(scaled, most=most)) for most in (1, 4)]
    cocomp.train(mixture, cocomp.PathwiseSettings(steps=10, validation_episodes=2), out=tmp_path)
    for given in mixture, mixture[:1]:
        assert read_checkpoint(tmp_path, *given).scenarios == mixture
    with pytest.raises(ValueError, match="another mixture"):
        read_checkpoint(tmp_path, mixture[0], mixture[0])


@every_model
def test_a_batch_can_be_sliced_and_its_instances_keep_their_hashes(env_id):
    model = SystemModel.of(named(env_id))
    batch = model.sample(6, 0, "test")
    assert list(batch[4:0:-2]) == [batch[4], batch[2]]
    assert type(batch[:0]) is type(batch)
    assert list(model.instance_hashes(batch[2:5])) == list(model.instance_hashes(batch)[2:5])
    one = batch[0]
    alike = [one.replace(channel_gain=one.channel_gain * factor) for factor in (1, 1 + 2e-16, 1.0001)]
    first, rounded, other = model.instance_hashes(type(batch).from_instances(alike))
    assert first == rounded != other
