"""Scores of a user's own model, on a case that is worked by hand."""

import csv
import json
import pickle
from dataclasses import dataclass
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import cocomp
from cocomp_bench._summaries import over_seeds

# Sending 3 in two slots at the prices p and q costs at least 9 / (1 / p + 1 / q): here 6, 4.5 and 9.
PRICES = [{"price": [1, 2]}, {"price": [1, 1]}, {"price": [2, 2]}]


@dataclass(frozen=True)
class Upload(cocomp.Model):
    pay: float = 10.0
    unit = "mJ"

    def initial_state(self):
        return {"queue": [3.0]}

    def decision_limits(self):
        return {"sent": [4.0]}

    def sample(self, rng):
        return {"price": rng.uniform(1, 2, (2, 1))}

    def step(self, state, decision, inputs):
        queue = state["queue"] - decision["sent"]
        radio = cp.multiply(inputs["price"], decision["sent"] ** 2)
        return {"radio": radio, "pay": -self.pay * decision["sent"]}, {"queue": queue}, [queue >= 0]

    def project(self, state, decision, inputs):
        return {"sent": np.minimum(decision["sent"], state["queue"])}

    def metrics(self, state, decision, inputs):
        return {"first_share": decision["sent"][0, 0] / 3}


class InDollars(Upload):
    unit = "$"


class AllOrNothing(Upload):
    binary = ("sent",)

    def decision_limits(self):
        return {"sent": [3.0]}


def at_once(observation):
    return [1.0]


@pytest.fixture(scope="module")
def scores():
    return cocomp.compare([at_once, "optimal"], Upload(), instances=PRICES)


def test_costs_are_in_the_models_unit_and_the_names_with_j_in_joules(scores):
    score = scores[0]
    assert (score.unit, score.oracle_is_exact, score.energy_j, score.miss_rate) == ("mJ", True, None, None)
    assert score.cost == pytest.approx([-21, -21, -12])
    assert score.oracle_cost == pytest.approx([-24, -25.5, -21], rel=1e-5)
    assert score.regret_j == pytest.approx([3e-3, 4.5e-3, 9e-3], rel=1e-4)
    assert score.cost_ci[0] < score.mean_cost == pytest.approx(-18)
    assert score.cost_ci_j == pytest.approx(np.multiply(score.cost_ci, 1e-3))
    first, second = json.loads(json.dumps(scores.summaries(), allow_nan=False))
    assert (first["mean_regret"], first["mean_regret_j"]) == pytest.approx((5.5, 5.5e-3), rel=1e-4)
    assert (second["difference"], second["difference_j"]) == pytest.approx((-5.5, -5.5e-3), rel=1e-4)
    assert score.minus(scores[1]).mean_j == pytest.approx(5.5e-3, rel=1e-4)
    assert repr(score).startswith("<at_once: regret 5.50 mJ")
    assert pickle.loads(pickle.dumps(scores)).summaries() == scores.summaries()


def test_parts_and_metrics_are_reported_for_the_policy_and_the_oracle(scores):
    score, summary = scores[0], scores[0].summary()
    assert score.parts["radio"] == pytest.approx([9, 9, 18])
    assert score.oracle.metrics["first_share"] == pytest.approx([2 / 3, 1 / 2, 1 / 2], abs=1e-3)
    assert (summary["part_pay"], summary["oracle_part_radio"]) == pytest.approx((-30, 6.5), rel=1e-3)
    assert summary["part_radio_ci"][0] < 12 < summary["part_radio_ci"][1]
    assert list(score.episode_columns()["metric_first_share"]) == [1, 1, 1]


def test_a_mean_over_seeds_keeps_the_unit_and_may_be_negative():
    scores = [cocomp.evaluate(at_once, Upload(), episodes=3, seed=seed) for seed in (0, 1)]
    row = over_seeds([score.summary() | {"seed": score.seed} for score in scores])
    assert (row["unit"], row["oracle_is_exact"]) == ("mJ", True)
    assert row["part_radio"] == pytest.approx(np.mean([score.parts["radio"] for score in scores]))
    assert row["cost_ci"][0] < row["mean_cost"] < row["cost_ci"][1]
    assert row["cost_ci_j"] == pytest.approx(np.multiply(row["cost_ci"], 1e-3))


def test_a_cost_that_is_no_energy_has_no_joules():
    score = cocomp.evaluate(at_once, InDollars(), instances=PRICES)
    assert not [name for name in (*score.summary(), *score.episode_columns()) if name.endswith("_j")]
    assert not hasattr(score, "cost_j")
    with pytest.raises(ValueError, match=r"'\$', is no energy; use mean_regret for mean_regret_j"):
        _ = score.mean_regret_j
    with pytest.raises(ValueError, match="is no energy"):
        _ = score.minus(score.oracle).mean_j


def test_an_oracle_that_is_only_a_lower_bound_is_labelled():
    score = cocomp.evaluate(at_once, AllOrNothing(), instances=PRICES)
    assert not score.oracle_is_exact
    assert "regret at most" in repr(score)
    assert "lower bound" in str(cocomp.Comparison([score]))


def test_scores_of_other_fields_are_not_paired_though_the_inputs_are_the_same(scores):
    other = cocomp.evaluate(at_once, Upload(pay=11), instances=PRICES)
    with pytest.raises(ValueError, match="cannot be compared"):
        scores[0].minus(other)


def test_the_command_reads_a_models_instances_from_files(cocomp):
    for i, instance in enumerate(PRICES):
        Path(f"{i}.json").write_text(json.dumps(instance))
    ran = cocomp("evaluate", "optimal", "--env", f"{__file__}:Upload", "--instances", ".", "--csv", "e.csv")
    assert "Upload, 3 given instances; costs in mJ" in ran.out
    rows = list(csv.DictReader(Path("e.csv").read_text().splitlines()))
    assert [float(row["cost_j"]) for row in rows] == pytest.approx([-24e-3, -25.5e-3, -21e-3], rel=1e-5)
    assert (rows[0]["unit"], rows[0]["oracle_is_exact"]) == ("mJ", "True")
