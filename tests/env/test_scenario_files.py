"""Scenario files, ``--set`` texts and units."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cocomp_bench.cli._options import given_settings
from cocomp_env import CoCompEnv, Scenario, load_scenario
from cocomp_env._settings import build_scenario
from cocomp_env.traces import Trace

pytestmark = pytest.mark.filterwarnings("error")

TEXT = '# café\nenv = "Bursty-v0"\ndeadline_s = "80000 µs"\nbuffer_bits = "50 kb"\nnoise_w = "-60 dBm"\n'
MEANT = Scenario(mean_gap_s=0.02, deadline_s=0.08, buffer_bits=5e4, noise_w=1e-9)
RAMP = np.linspace(0, 1, 200)


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("deadline_s", "100 ms", 0.1),
        ("deadline_s", " 2min ", 120.0),
        ("deadline_s", "1e-1", 0.1),
        ("mean_idle_s", "250\u00a0μs", 2.5e-4),
        ("load_bits", "0.7 Mb", 7e5),
        ("load_bits", "12 kbit", 1.2e4),
        ("helper_hz", "5 GHz", 5e9),
        ("noise_w", "-70 dBm", 1e-10),
        ("noise_w", "−100 dBW", 1e-10),
        ("noise_w", "3 mW", 3e-3),
        ("channel_gain", "-60 dB", 1e-6),
        ("joules_per_cycle", "100 pJ", 1e-10),
        ("unfinished_j_per_bit", "0.5 uJ/bit", 5e-7),
        ("buffer_bits", "Unlimited", None),
    ],
)
def test_a_quantity_with_a_unit_is_exactly_its_si_number(name, text, value):
    assert getattr(Scenario(**{name: text}), name) == value
    assert (
        given_settings(None, [f"{name}={text}"])
        == given_settings(None, [f'{name} = "{text}"'])
        == {name: value}
    )


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_file_saved_on_windows_opens(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert load_scenario(tmp_path / "s.toml") == MEANT


def test_keywords_win_over_the_file_which_wins_over_the_id(tmp_path):
    (tmp_path / "s.toml").write_text('deadline_s = 0.2\nuser_hz = "2 GHz"')
    env = gym.make("CoComp/SmallBuffer-v0", scenario=tmp_path / "s.toml", user_hz=3e9)
    assert env.unwrapped.scenario == Scenario(buffer_bits=5e4, deadline_s=0.2, user_hz=3e9)


def test_a_traces_path_is_relative_to_the_file_with_either_slash(tmp_path):
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs/cpu.csv").write_text("cpu_percent\n" + "25\n" * 100)
    (tmp_path / "s.toml").write_text(r"trace = 'logs\cpu.csv'")
    scenario = load_scenario(tmp_path / "s.toml")
    assert scenario.load_bits is None
    (tmp_path / "logs/cpu.csv").unlink()  # a worker has the samples, not the file
    assert (pickle.loads(pickle.dumps(scenario)).sample(3, 0).availability == 0.75).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("deadlin_s = 1", "did you mean 'deadline_s'"),
        ('load_bits = "1 MB"', r"cannot be in 'MB'; it takes b, kb, Mb, Gb \(bits, not bytes\)"),
        ('deadline_s = "5 GHz"', "it takes ns, us, ms, s"),
        ('load_bits = "0,7 Mb"', "a point for decimals"),
        ("deadline_s = 100 ms", "no valid TOML.*quotes"),
        ("deadline_s = nan", "deadline_s must be a finite number"),
        ('noise_w = "9999 dBm"', "noise_w must be a finite number"),
        ('env = "Burstey-v0"', "did you mean 'CoComp/Bursty-v0'"),
        ("format_version = 2", "reads up to 1; upgrade"),
        ("a = " + "[" * 5000, "no valid TOML"),
        ("#" * 10_000_001, "larger than the limit of 10 MB"),
    ],
    ids=lambda value: value[:24],
)
def test_a_wrong_file_is_refused_with_what_would_be_right(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        load_scenario(tmp_path / "s.toml")


@pytest.mark.parametrize(
    "fields",
    [
        {"mean_gap_s": 0.03, "buffer_bits": 0},
        {"trace": "cocomp:example"},
        {"trace": RAMP},
        {"trace": 100 * RAMP, "trace_kind": "idle", "trace_scale": "percent"},
        {"trace": Trace(RAMP, 2.0, np.array([0, 170])), "trace_window_s": 8},
    ],
    ids=["bursty", "example", "array", "idle percent", "gaps"],
)
def test_a_recorded_scenario_makes_the_same_instances_again(fields):
    scenario = Scenario(**fields)
    again = Scenario(**json.loads(json.dumps(scenario.to_dict())))
    assert list(again.sample(50, 0)) == list(scenario.sample(50, 0))
    assert len({again, scenario, scenario.replace(user_hz=1)}) == 2


def test_a_scenario_keeps_its_own_copy_of_an_array():
    samples = RAMP.copy()
    scenario = Scenario(trace=samples)
    samples[:] = 0
    assert scenario.replace() == scenario == Scenario(trace=RAMP)


NUMBERS = st.one_of(st.floats(), st.integers(), st.sampled_from([0, 1, 0.02, 5e4, 1e-40, 1e40, 5e-324]))
WORDS = ["none", "idle", "percent", "Bursty-v0", "Trace-v0", "cocomp:example", "", ".", "~no-such-user/x"]
UNITS = ["", "ms", "h", "Mb", "GHz", "dBm", "dB", "nJ", "%", "e999", "e-999"]
TEXTS = st.one_of(
    st.sampled_from(WORDS),
    st.builds("{} {}".format, NUMBERS, st.sampled_from(UNITS)),
    st.text("019.,e-+ µ٣²='\"\x00\\sb", max_size=8),
)
VALUES = st.one_of(
    NUMBERS.map(str),
    TEXTS.map(json.dumps),
    st.sampled_from(
        ["true", "[]", "[0.5, 1]", "[[1], 2]", "{}", "{utilisation = 1}", "2020-01-01", "9" * 400]
    ),
)
NAMES = st.sampled_from([*Scenario().to_dict(), "env", "format_version", "self", "path"])


def check_sound_or_refused(read):
    """What is accepted can be recorded and observed; the rest gets an error that the command line shows."""
    try:
        scenario = read()
        env = CoCompEnv(scenario=scenario)
        observation, _ = env.reset(seed=0)
    except (ValueError, OSError, ArithmeticError):
        return
    assert observation in env.observation_space
    assert Scenario(**json.loads(json.dumps(scenario.to_dict(), allow_nan=False))) == scenario


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "s.toml"


@given(st.dictionaries(NAMES, VALUES, max_size=3))
@example({"trace": '"~no-such-user/x"'})
@example({"trace": '"cocomp:example"', "trace_column": "2020-01-01"})
@example({"trace": '"cocomp:example"', "trace_kind": "[]"})
@example({"trace": str([0.5] * 20), "trace_kind": "{}"})
def test_fuzzed_keys_and_values(path, table):
    path.write_text("".join(f"{name} = {value}\n" for name, value in table.items()), encoding="utf-8")
    check_sound_or_refused(lambda: load_scenario(path))


@given(st.sampled_from(["utf-8", "utf-16"]), st.integers(0, 200), st.integers(0, 9), st.binary(max_size=4))
def test_fuzzed_bytes(path, encoding, start, length, piece):
    content = TEXT.replace("80000", "80").encode(encoding)  # without its µ, an episode would last a day
    path.write_bytes(content[:start] + piece + content[start + length :])
    check_sound_or_refused(lambda: load_scenario(path))


@given(st.lists(st.one_of(st.builds("{}={}".format, NAMES, TEXTS), TEXTS), max_size=3))
def test_fuzzed_assignments(assignments):
    check_sound_or_refused(lambda: build_scenario(given_settings(None, assignments))[1])
