import json
import subprocess
import sys
from pathlib import Path

import pytest

import oracle
from cocomp_bench.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"
ONE_SHOT, HELPERS, USERS = (str(EXAMPLES / f"{name}.json") for name in ("one-shot", "helpers", "users"))
PROFILE = {"duration_s": [0.1], "availability": [1]}


@pytest.fixture
def run(capsys):
    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as ending:
            main(["solve", *map(str, arguments)])
        printed = capsys.readouterr()
        assert ending.value.code == code, printed.err
        return printed.err if code else printed.out

    return run


@pytest.mark.parametrize("method", oracle.METHODS)
def test_table_and_json_give_the_librarys_answer(run, method):
    instance = oracle.Instance.load(ONE_SHOT)
    solution = oracle.solve(instance, method)
    answer = json.loads(run(ONE_SHOT, "--method", method, "--json"))
    assert answer["offloaded_bits"] == solution.offloaded_bits.tolist()
    assert (answer["cost_j"], answer["oracle_cost_j"]) == (solution.cost_j, oracle.solve(instance).cost_j)
    assert oracle.Instance(**answer["instance"]) == instance
    assert f"{method}: cost {1e3 * solution.cost_j:.6g} mJ" in run(ONE_SHOT, "--method", method)


def test_settings_replace_constants_and_win_over_a_scenario_file(run, tmp_path):
    (tmp_path / "a.toml").write_text('buffer_bits = "1 Mb"\nchannel_gain = "-70 dB"')
    answer = json.loads(
        run(ONE_SHOT, "--scenario", tmp_path / "a.toml", "--set", "buffer_bits=2 kb", "--json")
    )
    changed = oracle.Instance.load(ONE_SHOT).replace(buffer_bits=2e3, channel_gain=1e-7)
    assert answer["cost_j"] == oracle.solve(changed).cost_j


def test_helpers_file(run):
    answer = json.loads(run(HELPERS, "--json"))
    helpers = [oracle.Instance(**helper["instance"]) for helper in answer["helpers"]]
    assert [(x.arrival_bits[0], x.helper_hz) for x in helpers] == [(6e5, 5e9), (6e5, 5e9), (6e5, 3e9)]
    assert answer["cost_j"] == oracle.split_over_helpers(helpers).cost_j
    assert (answer["most_idle"], answer["cheapest"], answer["helpers"][2]["cost_alone_j"]) == (0, 1, None)
    assert "misses the deadline" in run(HELPERS)


def test_network_file(run, tmp_path):
    path = EXAMPLES / "network.json"
    answer = json.loads(run(path, "--json", "--set", "max_power_w=1 mW", "--set", "dvfs=false"))
    network = oracle.Network.load(path).replace(max_power_w=1e-3, dvfs=False)
    assert (answer["kind"], oracle.Network(**answer["instance"])) == ("network", network)
    assert answer["offloaded_bits"] == oracle.solve(network).offloaded_bits.tolist()
    assert "to helper 1 (kb)" in run(path, "--plot", tmp_path / "network.svg")
    assert (tmp_path / "network.svg").exists()
    assert "design for the link" in run(path, "--method", "paper", code=1)
    assert "doppler_hz can have no effect" in run(path, "--set", "doppler_hz=5", code=1)
    assert "dvfs can have no effect" in run(ONE_SHOT, "--set", "dvfs=true", code=1)


def test_a_shared_band_gives_each_links_time(run, tmp_path):
    network = oracle.Network.load(EXAMPLES / "network.json").replace(shared_band=True)
    network.save(tmp_path / "shared.json")
    best = oracle.solve(network)
    for arguments in ([tmp_path / "shared.json"], [EXAMPLES / "network.json", "--set", "shared_band=true"]):
        answer = json.loads(run(*arguments, "--json"))
        assert (answer["cost_j"], answer["link_time_s"]) == (best.cost_j, best.link_time_s.tolist())
        assert oracle.Network(**answer["instance"]) == network
    assert "on band 1 (ms)" in run(tmp_path / "shared.json", "--plot", tmp_path / "shared.svg")
    assert "shared_band can have no effect" in run(ONE_SHOT, "--set", "shared_band=true", code=1)


def test_users_file(run):
    answer = json.loads(run(USERS, "--json", "--set", "channel_gain=1e-7"))
    users = [oracle.Instance(**user["instance"]) for user in answer["users"]]
    assert {(x.buffer_bits, x.channel_gain) for x in users} == {(5e4, 1e-7)}
    assert [user["share"] for user in answer["users"]] == oracle.share_helper(users).shares.tolist()
    assert "all users: cost" in run(USERS)


@pytest.mark.parametrize("file", [EXAMPLES / "bursty.json", HELPERS])
def test_plot_is_written_and_then_guarded(run, tmp_path, file):
    run(file, "--plot", tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in run(file, "--plot", tmp_path / "a.png", code=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.json"], "no instance file at absent.json"),
        ([ONE_SHOT, "--method", "lazy"], "It may be one of: optimal"),
        ([ONE_SHOT, "--set", "deadline_s=1"], "deadline_s can have no effect"),
        ([ONE_SHOT, "--set", "helper_hz=1 GHz"], "at most 310000 of 400000 bits"),
        ([ONE_SHOT, "--plot", "a.jpg"], "must end in .png"),
        ([ONE_SHOT, "--overwrite"], "without --plot"),
        ([USERS, "--method", "paper"], "leave out --method"),
    ],
)
def test_bad_arguments_are_explained(run, arguments, message):
    assert message in run(*arguments, code=1)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"helpers": []}, "helpers must be a non-empty list"),
        ({"helpers": [3]}, "helpers[0]: it must be a JSON object"),
        ({"helpers": [PROFILE]}, "helpers[0]: load_bits must be given"),
        ({"helpers": [PROFILE | {"load_bits": 1}]}, "give it once, outside the list"),
        ({"helpers": [PROFILE], "users": [{}]}, "not both"),
        ({"users": [{"load_bits": 1}, {"load_bits": -1}]} | PROFILE, "users[1]: load_bits must be"),
        ({"users": [{"load_bit": 1}]} | PROFILE, "did you mean 'load_bits'"),
        ({"users": [{}], "format_version": 2}, "upgrade"),
    ],
)
def test_bad_network_files_are_explained(run, tmp_path, fields, message):
    (tmp_path / "a.json").write_text(json.dumps(fields))
    assert message in run(tmp_path / "a.json", code=1)


def test_the_plain_path_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "cocomp_bench", "solve", ONE_SHOT]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "oracle" in loaded
    assert not loaded & {"gymnasium", "torch", "matplotlib", "scipy.stats"}
