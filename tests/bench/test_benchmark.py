import base64
import csv
import json
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import agents
import cocomp_bench
import oracle
from agents._dynamic_programming import convergence, value_tables
from cocomp_bench._formatting import Unit
from cocomp_bench._plot import styles_for
from cocomp_bench.benchmark import _figures, _policies, _retrained, _shortfall, _studies, _suite, _tables
from cocomp_env import Scenario
from cocomp_env._internal import EnvContext

ONE_SHOT, EPISODES = "CoComp/OneShot-v0", 300
NASTY = "=<script>a|b_$^{&"


def steady(observation):
    return np.array([0.0, 1.0])


@pytest.fixture(scope="module", autouse=True)
def coarse_tables(tmp_path_factory):
    """The causal optimum on a small grid, kept out of the real cache."""
    folder = tmp_path_factory.mktemp("tables")
    with pytest.MonkeyPatch.context() as patch:
        for name, cells in (
            ("_TIMES", 12),
            ("_RATES", 20),
            ("_SHARES", 8),
            ("_CHANNELS", 5),
            ("_SQUARES", 32),
        ):
            patch.setattr(value_tables, name, cells)
        patch.setattr("agents._dynamic_programming.causal_optimum.affordable", lambda *_: None)
        patch.setattr(convergence, "_STEPS", 0)
        patch.setenv("COCOMP_CACHE_DIR", str(folder))
        yield


@pytest.fixture(scope="module")
def out(tmp_path_factory, coarse_tables):
    folder = tmp_path_factory.mktemp("benchmark")
    scenarios = {ONE_SHOT: Scenario()}
    cocomp_bench.run_benchmark(folder, {NASTY: steady}, scenarios=scenarios, episodes=EPISODES, full=True)
    return folder


@pytest.fixture(scope="module")
def section(out):
    results = json.loads((out / "benchmark.json").read_text())
    assert (results["format_version"], results["suite_version"], results["standard"]) == (1, 1, False)
    return results["scenarios"][0]


def test_the_suite_is_fixed():
    found = [_suite.fingerprint(Scenario.named(env_id)) for env_id in _suite.ENV_IDS]
    assert (_suite.LINK.version, _suite.SEED, _suite.EPISODES) == (1, 1, 50_000)
    assert found == ["2b70b74dbaf963d1", "2b70b74dbaf963d1", "5b364518a893876d"]


def test_every_policy_runs_and_its_parts_add_up(section):
    rows = section["policies"]
    assert {row["policy"] for row in rows} == {NASTY, *_suite.LINK.policies}
    for row in rows:
        assert row["oracle_cost_j"] + row["causality_j"] + row["shortfall_j"] == pytest.approx(
            row["mean_cost_j"]
        )
        assert (row["causality_j"] > 0) == row["causal"]
        assert row["min_regret_j"] > -1e-12


def test_a_shortfall_ranges_from_the_best_known_policy_to_the_bound(out, section):
    rows, bound = section["policies"], agents.regret_bound(episodes=EPISODES, seed=_suite.SEED)
    best_j = min(row["mean_regret_j"] for row in rows if row["causal"])
    assert 0 < section["bound"]["regret_bound_j"] == bound.regret_bound_j < best_j
    for row in rows:
        ends_j = [row["mean_regret_j"] - end_j for end_j in (best_j, bound.regret_bound_j)]
        expected = pytest.approx(ends_j) if row["causal"] else [None, None]
        assert [row["least_shortfall_j"], row["most_shortfall_j"]] == expected
    (shown,) = re.findall(r"\| 0 to (\S+) \|", (out / "table.md").read_text())
    assert float(shown) == pytest.approx(1e3 * (best_j - bound.regret_bound_j), rel=0.01)


def test_intervals_are_paired(section):
    mpc, best = cocomp_bench.compare(["mpc", "causal-optimal"], episodes=EPISODES, seed=_suite.SEED)
    (row,) = (row for row in section["policies"] if row["policy"] == "mpc")
    students = stats.ttest_rel(mpc.cost_j, best.cost_j).confidence_interval()
    assert row["shortfall_ci_j"] == pytest.approx(list(students), rel=0.1)
    resampled = stats.bootstrap(
        (mpc.regret_j, best.regret_j), lambda a, b: a.mean() / b.mean(), paired=True, n_resamples=2000, rng=0
    )
    assert np.ptp(row["ratio_ci"]) == pytest.approx(np.ptp(resampled.confidence_interval), rel=0.15)


def test_studies_move_the_way_they_must(section):
    def curve(study, policy, name="mean_regret_j"):
        return [row[name] for row in section["studies"] if (row["study"], row["policy"]) == (study, policy)]

    assert (section["causality_parts"], curve("lookahead_s", _retrained.RETRAINED)) == (None, [])
    assert "train no agents in a run of fewer than 1,000" in " ".join(section["notes"])
    lookahead, error = curve("lookahead_s", "mpc"), curve("forecast_error", "mpc")
    assert lookahead[0] > lookahead[4] > 100 * abs(lookahead[-1])
    assert error == sorted(error)
    assert error[0] == lookahead[-1]
    interval = curve("decision_interval_s", "causal-optimal")
    assert interval[0] > interval[2]
    energy, missed = (
        curve("unfinished_j_per_bit", "optimal", name) for name in ("mean_energy_j", "miss_rate")
    )
    assert energy[0] < energy[-1]
    assert energy == sorted(energy)
    assert missed == sorted(missed, reverse=True)


def test_the_studies_reference_lines_use_the_studies_episodes(tmp_path, monkeypatch):
    monkeypatch.setattr(_suite, "LINK", _suite.LINK._replace(study_episodes=20))
    monkeypatch.setattr(_studies, "retrained", lambda *_: {})
    results = cocomp_bench.run_benchmark(tmp_path, scenarios={ONE_SHOT: Scenario()}, episodes=60)
    assert "causal-optimal" not in {row["policy"] for row in results["scenarios"][0]["studies"]}
    metrics, styles = _tables.metrics_for(results["scenarios"]), styles_for(_suite.LINK.policies)
    lookahead, *_, price = _figures.studies(results["scenarios"][0], _suite.LINK, metrics, styles).axes
    few = cocomp_bench.evaluate("causal-optimal", episodes=20, seed=_suite.SEED).summary()
    assert lookahead.lines[-1].get_ydata()[0] == pytest.approx(1e3 * few["mean_regret_j"])
    assert price.lines[-1].get_xdata()[0] == 100 * few["unavoidable_miss_rate"]
    assert few["unavoidable_miss_rate"] != results["scenarios"][0]["policies"][0]["unavoidable_miss_rate"]


def test_agents_made_for_each_point_tell_what_foresight_and_a_clock_are_worth(tmp_path, monkeypatch):
    monkeypatch.setattr(_suite, "LINK", _suite.LINK._replace(study_episodes=500))
    for name, values in (("LOOKAHEADS", (0.4,)), ("FORECAST_ERRORS", ()), ("DECISION_INTERVALS", (0.1,))):
        monkeypatch.setattr(_suite, name, values)
    monkeypatch.setattr(_suite, "PRICES", (1.0,))
    monkeypatch.setattr(_retrained, "STEPS", 200_000)
    results = cocomp_bench.run_benchmark(tmp_path, scenarios={ONE_SHOT: Scenario()}, episodes=1000, threads=1)
    (section,) = results["scenarios"]
    rows = {(row["study"], row["policy"]): row["mean_regret_j"] for row in section["studies"]}
    assert (
        rows["lookahead_s", _retrained.RETRAINED] < rows["lookahead_s", "mpc"] < section["study_causality_j"]
    )

    # The documented command remakes a point's agent.
    clocked = Scenario(decision_interval_s=0.01)
    agent = agents.train(clocked, agents.PathwiseSettings(steps=200_000, validation_episodes=5))
    score, parts = cocomp_bench.evaluate(agent, clocked, episodes=1000, seed=1), section["causality_parts"]
    assert parts["future_j"] == score.mean_regret_j
    assert parts["future_j"] + parts["clock_j"] == pytest.approx(section["policies"][0]["causality_j"])
    assert parts["clock_ci_j"][0] > 0
    assert _tables.notes(section, Unit("mJ", 1e-3))[1] in (tmp_path / "report.html").read_text()


def test_a_points_agent_is_trained_once_and_again_if_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("COCOMP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(_retrained, "STEPS", 3000)
    scenario, too_far = (
        Scenario(lookahead_s=0.01),
        Scenario(lookahead_s=0.1, mean_idle_s=2e-5, mean_busy_s=2e-5),
    )
    assert "may list 2,000 epochs" in _retrained.retrained([scenario, too_far], 1)[too_far]
    (weights,) = tmp_path.glob("agents/*/agent.safetensors")
    content, written = weights.read_bytes(), weights.stat().st_ino
    _retrained.retrained([scenario], 1)
    assert weights.stat().st_ino == written
    weights.write_bytes(content[:-9])
    _retrained.retrained([scenario], 1)
    assert weights.read_bytes() == content


def test_worst_episodes_replay_from_their_files(out, section):
    assert len(section["worst"]) == 6
    env = gym.make(ONE_SHOT)
    agent = agents.load("ppo-regret", env)
    for entry in section["worst"]:
        observation, info = env.reset(options={"instance": oracle.Instance.load(out / entry["file"])})
        while not info:
            action = steady(observation) if entry["policy"] == NASTY else agent.predict(observation)[0]
            observation, _, _, _, info = env.step(action)
        assert info["regret_j"] == entry["regret_j"]
    worst_j = {row["policy"]: row["max_regret_j"] for row in section["policies"]}
    for entry in section["worst"][::3]:
        assert entry["regret_j"] == pytest.approx(worst_j[entry["policy"]], rel=1e-12)


def test_a_users_text_stays_text_and_the_report_stands_alone(out, section):
    page = (out / "report.html").read_text()
    assert "<script" not in page
    assert "=&lt;script&gt;a|b_$^{&amp;" in page
    addresses = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(address.startswith(("data:", "#")) for address in addresses)
    files = [base64.b64decode(a.partition(",")[2]) for a in addresses if a.startswith("data:application")]
    assert files == [(out / entry["file"]).read_bytes() for entry in section["worst"]]
    assert page.count("data:image/png") == 6
    assert r"| =\<script\>a\|b\_\$^{\&" in (out / "table.md").read_text()
    latex = (out / "table.tex").read_text().replace(r"\allowbreak{}", "")
    assert r"=\textless{}script\textgreater{}a\textbar{}b\_\$\textasciicircum{}\{\&" in latex
    first = next(csv.DictReader((out / "benchmark.csv").read_text().splitlines()))
    assert first["policy"] == f"'{NASTY}"
    assert float(first["shortfall_low_j"]) == section["policies"][0]["shortfall_ci_j"][0]


def test_a_trace_gets_a_reason_in_place_of_a_price_of_causality(cocomp, tiny_run, tmp_path):
    ran = cocomp("benchmark", tiny_run, "--env", "CoComp/Trace-v0", "--episodes", 40, "--json")
    (found,) = json.loads(ran.out)["scenarios"]
    rows = {row["policy"]: row for row in found["policies"]}
    assert "causal-optimal" not in rows
    assert rows[str(tiny_run)]["causality_j"] is None
    assert (found["bound"], rows["mpc"]["most_shortfall_j"]) == (None, rows["mpc"]["mean_regret_j"])
    assert "a trace has memory" in (tmp_path / "results/benchmark/report.html").read_text()
    assert "--overwrite" in cocomp("benchmark", "--episodes", 40).err


def test_an_agent_runs_only_where_it_fits(tiny_run):
    scenarios = {env_id: EnvContext(env_id) for env_id in _suite.ENV_IDS}
    found = _policies.select_users({"mine": tiny_run}, scenarios)
    assert [list(each.policies) for each in found.values()] == [["mine"], [], []]
    assert "buffer_bits" in found["CoComp/SmallBuffer-v0"].notes[0]
    found = _policies.select_users({"mine": tiny_run}, scenarios, transfer=True)
    assert all(each.policies for each in found.values())


def test_a_policy_that_crashes_at_a_studys_point_gets_a_note_and_the_others_stay():
    def impatient(observation):
        if abs(observation[0] - 0.95) < 1e-6:
            raise KeyError("too often")
        return steady(observation)

    suite = _suite.LINK._replace(studies=_suite.LINK.studies[2:3])
    studies = _studies.Studies(suite, Scenario(), [], 5, False, 1)
    rows = studies.measure({"impatient": impatient, "steady": steady})
    points = {
        name: [row["value"] for row in rows if row["policy"] == name] for name in ("impatient", "steady")
    }
    assert points == {"impatient": [0.1, 0.02, 0.01], "steady": [0.1, 0.02, 0.01, 0.005, 0.0025]}
    assert "impatient is left out of the study at decision_interval_s=0.005, 0.0025" in studies.notes[-1]
    assert "too often" in studies.notes[-1]


def test_a_sampler_is_benchmarked_without_what_needs_its_distribution(cocomp, monkeypatch):
    monkeypatch.setattr(_suite, "LINK", _suite.LINK._replace(studies=_suite.LINK.studies[2:]))
    Path("half.py").write_text(
        "def load(instance, rng):\n    return instance.replace(arrival_bits=instance.arrival_bits / 2)\n"
    )
    ran = cocomp("benchmark", "--env", ONE_SHOT, "--set", "sampler=half.py:load", "--episodes", 20, "--json")
    (found,) = json.loads(ran.out)["scenarios"]
    halved = oracle.solve_batch(Scenario(load_bits=2e5).sample(20, _suite.SEED))
    assert found["policies"][0]["oracle_cost_j"] == pytest.approx(halved.cost_j.mean())
    assert found["bound"] is None
    for start in ("causal-optimal is left out", "Shortfalls range up to the oracle"):
        assert any(note.startswith(start) and "sampler" in note for note in found["notes"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["runs/none"], "no agent at"),
        (["mpc"], "is built in"),
        (["--episodes", 1], "episodes must be"),
        (["--suite", "networks"], "link, network"),
        (["--suite", "link", "--env", "CoComp/Fading-v0"], "run it in the suite network"),
        (["--suite-version", 2], "the suite link has no version 2; it has 1"),
        (["--suite", "devices", "--suite-version", 1], "has no versions"),
        (["--set", "load_bits=1 Mb"], "unless --env picks one"),
        (["--set", "unfinished_j_per_bit=none"], "must be a number"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cocomp, tmp_path, arguments, message):
    ran = cocomp("benchmark", *arguments)
    assert ran.code == 1
    assert message in ran.err
    assert not list(tmp_path.iterdir())


def test_a_price_of_causality_that_has_not_converged_is_marked_wherever_it_is_shown(tmp_path, monkeypatch):
    monkeypatch.setattr(value_tables, "_RATES", 3)
    monkeypatch.setattr(_studies.Studies, "measure", lambda *arguments: [])
    cocomp_bench.run_benchmark(
        tmp_path, scenarios={"rough": Scenario(fading="none", bandwidth_hz=2e5)}, episodes=100
    )
    for name in ("table.md", "table.tex", "report.html", "benchmark.json"):
        assert "price of causality has not converged" in (tmp_path / name).read_text(encoding="utf-8")
    rows = csv.DictReader((tmp_path / "benchmark.csv").read_text(encoding="utf-8-sig").splitlines())
    assert {row["causality_converged"].lower() for row in rows} == {"false"}


def test_the_table_names_a_policys_wrappers_and_one_that_changes_episodes_is_refused(tmp_path, monkeypatch):
    class Steady:
        def predict(self, observation, deterministic):
            return np.tile(steady(observation), (len(observation), 1)), None

    class Heavier(gym.Wrapper):
        def reset(self, **options):
            return self.env.reset(options={"instance": Scenario(load_bits=9e5).sample(1, 0)[0]})

    monkeypatch.setattr(_studies.Studies, "measure", lambda *arguments: [])
    with pytest.raises(ValueError, match="changes the instances"):
        cocomp_bench.run_benchmark(tmp_path, scenarios={"heavier": Heavier(gym.make(ONE_SHOT))})
    scenarios = {"clipped": gym.wrappers.ClipAction(gym.make(ONE_SHOT))}
    cocomp_bench.run_benchmark(tmp_path, {"mine": Steady()}, scenarios=scenarios, episodes=5)
    assert re.search(
        r"^\| mine .* \| ClipAction \|\n\| causal.* \| none \|$", (tmp_path / "table.md").read_text(), re.M
    )


def test_policies_that_share_a_look_ahead_are_ranked_though_they_are_non_causal():
    scores = cocomp_bench.compare(["optimal", "all-local", "all-out"], Scenario(lookahead_s=0.01), episodes=5)
    bounds = _shortfall.ShortfallBounds(_suite.LINK, scores, 1)
    best, *_ = sorted(scores[1:], key=lambda score: score.mean_cost_j)
    assert bounds.summary()["best_known_policy"] == best.policy
    assert [bounds.distances(score)["least_shortfall_j"] for score in (scores[0], best)] == [None, 0]
