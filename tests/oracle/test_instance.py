import dataclasses
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
from oracle import Instance, InstanceBatch

GOOD = {"duration_s": [0.05, 0.05], "availability": [0, 1], "arrival_bits": [3e5, 0]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"duration_s": [0.05, 0]}, r"duration_s\[1\].*above 0"),
        ({"duration_s": []}, "duration_s must be a non-empty list"),
        ({"availability": [0, 1.5]}, r"availability\[1\].*at most 1"),
        ({"availability": [0]}, "duration_s has 2, availability has 1"),
        ({"arrival_bits": [np.nan, 0]}, r"arrival_bits\[0\].*nan"),
        ({"arrival_bits": ["1", "0"]}, "arrival_bits must be a non-empty list of numbers"),
        ({"buffer_bits": -1}, "buffer_bits.*at least 0, or None"),
        ({"channel_gain": 0}, "channel_gain.*above 0"),
        ({"noise_w": True}, "noise_w"),
        ({"buffer_bits": 1, "initial_buffer_bits": 2}, "initial_buffer_bits.*at most buffer_bits"),
    ],
)
def test_bad_fields_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        Instance(**GOOD | change)


def test_is_immutable_and_owns_its_arrays():
    strided = np.array([0.05, 9, 0.05, 9])[::2]
    instance = Instance(**GOOD | {"duration_s": strided})
    strided[:] = 1
    assert instance == Instance(**GOOD) == pickle.loads(pickle.dumps(instance))
    assert instance != instance.replace(buffer_bits=0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        instance.buffer_bits = 3
    with pytest.raises(ValueError, match="read-only"):
        instance.duration_s[0] = 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_file_round_trip_also_from_windows(tmp_path, encoding):
    instance, path = Instance(**GOOD, buffer_bits=1 / 3), tmp_path / "a.json"
    instance.save(path)
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert Instance.load(path) == instance


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "damaged"),
        ("[" * 100_000, "damaged"),
        ("[]", "JSON object"),
        ("{}", "duration_s and availability and arrival_bits must be given"),
        (json.dumps(GOOD | {"bufer_bits": 1}), "did you mean 'buffer_bits'"),
        (json.dumps(GOOD | {"user_hz": 10**400}), "user_hz"),
        (json.dumps(GOOD | {"format_version": 2}), "upgrade"),
        ('{"user_hz": 1, "user_hz": 2}', "given twice"),
    ],
    ids=range(8),
)
def test_bad_files_are_explained(tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        Instance.load(tmp_path / "a.json")


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3), st.lists, max_leaves=4
)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.dictionaries(st.sampled_from(list(Instance(**GOOD).to_dict())), JSON, max_size=2))
def test_any_json_is_solved_or_refused_by_name(tmp_path_factory, change):
    path = tmp_path_factory.getbasetemp() / "fuzz.json"
    path.write_text(json.dumps(GOOD | change))
    try:
        outcome = oracle.solve(Instance.load(path)).cost_j >= 0
    except (oracle.InfeasibleError, oracle.SolverError):
        return
    except ValueError as error:
        outcome = any(name in str(error) for name in change)
    assert outcome


def test_batch_gives_back_its_instances():
    members = [Instance(**GOOD), Instance([1], [0.5], [7], buffer_bits=0, unfinished_j_per_bit=1)]
    batch = InstanceBatch.from_instances(members)
    assert list(batch) == members
    assert batch.buffer_bits.tolist() == [np.inf, 0]
    assert oracle.solve_batch(InstanceBatch.from_instances([])).cost_j.shape == (0,)
