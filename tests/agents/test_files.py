"""An agent's two files: what they keep, and what is refused."""

import hashlib
import json
import pickle
import shutil

import numpy as np
import pytest
import safetensors.numpy
from hypothesis import given, settings
from hypothesis import strategies as st

import agents
from cocomp_env import Scenario

OBSERVATIONS = np.random.default_rng(0).random((1500, 11), np.float32)


@pytest.fixture
def folder(tiny_run, tmp_path):
    return shutil.copytree(tiny_run, tmp_path / "run")


def edit(folder, **fields):
    path = folder / "agent.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))


def replace_weights(folder, content):
    (folder / "agent.safetensors").write_bytes(content)
    edit(folder, weights_sha256=hashlib.sha256(content).hexdigest())


def test_an_agent_survives_the_round_trip_without_unpickling(tiny, tmp_path, no_unpickling):
    trained = agents.train("Bursty-v0", tiny, seed=5)
    trained.save(tmp_path)
    for path in (tmp_path, tmp_path / "agent.json", str(tmp_path / "agent.safetensors")):
        loaded = agents.load(path, "CoComp/Bursty-v0")
        assert np.array_equal(loaded.predict(OBSERVATIONS)[0], trained.predict(OBSERVATIONS)[0])
        assert loaded.description == trained.description
    described = json.loads((tmp_path / "agent.json").read_text())
    assert (described["format_version"], described["seed"], described["steps_done"]) == (2, 5, 512)
    assert Scenario(**described["scenario"]) == Scenario(mean_gap_s=0.02)
    assert agents.Settings(**described["settings"]) == tiny.resolved("Bursty-v0")
    assert described["observation"][:2] == ["time_left", "waiting"]
    assert described["versions"]["numpy"] == np.__version__
    with pytest.raises(FileExistsError, match="overwrite=True"):
        trained.save(tmp_path)


@pytest.mark.parametrize(("width", "depth"), [(64, 2), (7, 3), (1, 1)])
def test_the_numpy_actor_equals_stable_baselines_predict(width, depth):
    import torch

    from agents._files.checkpoint import Run
    from agents._learning.ppo import make_model

    model = make_model(
        Run(Scenario(), agents.Settings(width=width, depth=depth).resolved(Scenario()), seed=0)
    )
    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter.add_(0.2 * torch.randn_like(parameter))
    agent = agents.Agent(Scenario(), model.policy.actor_tensors(), {"seed": 0})
    actions = agent.predict(OBSERVATIONS)[0]
    assert actions == pytest.approx(model.predict(OBSERVATIONS, deterministic=True)[0], abs=2e-5)
    assert np.mean(np.abs(actions) < 1) > 0.3
    assert np.array_equal(actions[-7:], [agent.predict(row)[0] for row in OBSERVATIONS[-7:]])

    repeated = np.repeat(OBSERVATIONS[:1], 4000, axis=0)
    ours, theirs = (policy.predict(repeated, deterministic=False)[0] for policy in (agent, model))
    assert ours.std(axis=0) == pytest.approx(theirs.std(axis=0), abs=0.03)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"buffer_bits": 5e4}, "buffer_bits is 50000.0 here but was None"),
        ({"mean_gap_s": 0.02}, "mean_gap_s is 0.02 here but was None"),
        ({"helper_hz": 1e9}, "helper_hz is 1000000000.0 here but was 5000000000.0"),
    ],
)
def test_other_constants_are_refused_with_the_reason_unless_transfer_is_asked(tiny_run, changes, reason):
    with pytest.raises(ValueError, match=f"{reason}.*--transfer"):
        agents.load(tiny_run, Scenario(**changes))
    assert agents.load(tiny_run, Scenario(**changes), transfer=True).scenario == Scenario(**changes)


def test_another_observation_layout_is_refused_even_with_transfer(tiny_run):
    with pytest.raises(ValueError, match=r"observes 11 numbers.*lookahead_s"):
        agents.load(tiny_run, Scenario(lookahead_s=0.01), transfer=True)


def test_an_agent_of_the_papers_model_may_run_on_a_trace_and_says_so(tiny_run, caplog):
    with caplog.at_level("INFO", "cocomp"):
        agents.load(tiny_run, "CoComp/Trace-v0")
    assert "trace is 'cocomp:example' here but was None" in caplog.text


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda run: (run / "agent.json").unlink(), "holds no agent.json.*--resume"),
        (lambda run: (run / "agent.safetensors").unlink(), "weights .* are missing"),
        (lambda run: (run / "agent.json").write_text('{"seed": '), "agent.json is damaged"),
        (lambda run: (run / "agent.safetensors").write_bytes(b""), "checksum differs"),
        (lambda run: replace_weights(run, pickle.dumps({})), "no safetensors file"),
        (lambda run: edit(run, format_version=4), "reads up to 3; upgrade"),
        (lambda run: edit(run, scenario=None), "scenario is missing or wrong"),
        (lambda run: edit(run, seed=-1), "seed is missing or wrong"),
        (lambda run: edit(run, observation=list("abcdefghijk")), "its file was edited"),
    ],
)
def test_damage_is_named(folder, damage, message):
    damage(folder)
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        agents.load(folder, Scenario())


@pytest.mark.parametrize(
    "change",
    [
        {"layer1.weight": np.zeros((6, 5), np.float32)},
        {"layer2.bias": np.zeros(3, np.float32)},
        {"layer0.bias": np.full(6, np.nan, np.float32)},
        {"layer0.bias": np.zeros(6, np.float64)},
        {"extra": np.zeros(1, np.float32)},
    ],
)
def test_weights_that_are_no_network_never_reach_the_compiled_layers(folder, change):
    tensors = safetensors.numpy.load((folder / "agent.safetensors").read_bytes())
    replace_weights(folder, safetensors.numpy.save(tensors | change))
    with pytest.raises(ValueError, match="no finite float32 network"):
        agents.load(folder, Scenario())


@pytest.mark.parametrize("name", ["model.zip", "model.pkl", "model.pt"])
def test_a_pickle_is_not_opened(tmp_path, name, no_unpickling):
    (tmp_path / name).write_bytes(pickle.dumps({}))
    with pytest.raises(ValueError, match="is a pickle"):
        agents.load(tmp_path / name, Scenario())


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("a1.", max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["trace", "user_hz"]), inner),
    max_leaves=3,
)
FIELDS = ["format_version", "weights_sha256", "scenario", "observation", "seed", "settings", "curve"]


@pytest.fixture(scope="module")
def fresh_copy(tiny_run, tmp_path_factory):
    return lambda: shutil.copytree(tiny_run, tmp_path_factory.mktemp("fuzz") / "run")


def check_sound_or_refused(folder):
    try:
        agent = agents.load(folder, Scenario())
    except ValueError as error:
        message = str(error)
    else:
        assert agent.predict(OBSERVATIONS[:3])[0].shape == (3, 2)
        return
    assert str(folder) in message


@settings(max_examples=80)
@given(st.sampled_from(FIELDS), JSON)
def test_fuzzed_descriptions(fresh_copy, name, value):
    scratch = fresh_copy()
    edit(scratch, **{name: value})
    check_sound_or_refused(scratch)


@settings(max_examples=80)
@given(st.integers(0, 700), st.sampled_from([b"0", b"9", b"I", b"64", b"BF16", b'"', b"\xff", b"[]", b""]))
def test_fuzzed_weights_with_a_matching_checksum(fresh_copy, start, piece):
    scratch = fresh_copy()
    content = (scratch / "agent.safetensors").read_bytes()
    replace_weights(scratch, content[:start] + (piece and piece + content[start + len(piece) :]))
    check_sound_or_refused(scratch)
