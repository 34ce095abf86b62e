"""Clipped steps find the optimum of ordinary steps, in iterations that hardly grow with the network."""

import json
from pathlib import Path

import numpy as np
import pytest

import oracle
from cocomp_env import Scenario
from oracle._network import arrays

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.parametrize(
    ("env_id", "keys"), [("CoComp/Network-v0", {"slots": 2000}), ("CoComp/SharedBand-v0", {"users": 60})]
)
def test_a_large_network_gets_the_same_optimum_in_far_fewer_iterations(env_id, keys):
    networks = arrays.NetworkArrays.of(Scenario.named(env_id, **keys).sample(1, 0))
    ordinary, clipped = (networks.solve(clip_steps=clip).outcomes[0] for clip in (False, True))
    assert clipped["cost_j"] == pytest.approx(ordinary["cost_j"], rel=1e-9)
    assert clipped["gap_j"] <= 1e-9 * clipped["cost_j"]
    assert clipped["iterations"] < 0.7 * ordinary["iterations"]


def test_the_many_unused_links_of_a_shared_band_add_few_iterations():
    """Ten users take about 16 iterations. With each link's barrier at full weight, a hundred take 24."""
    networks = arrays.NetworkArrays.of(Scenario.named("CoComp/SharedBand-v0", users=100).sample(4, 0))
    assert networks.solve(clip_steps=True).outcomes["iterations"].mean() < 20


def test_clipped_steps_finish_the_proof_on_long_overloaded_networks():
    """They take about 24 iterations. Starting again with ordinary steps would add about 40."""
    scenario = Scenario.named("CoComp/Network-v0", users=20, slots=1000, channel_gain=3e-7)
    outcomes = arrays.NetworkArrays.of(scenario.sample(6, 0)).solve(clip_steps=True).outcomes
    assert outcomes["iterations"].max() < 35
    assert (outcomes["gap_j"] <= 1e-9 * outcomes["cost_j"]).all()


@pytest.mark.parametrize("file", ["network-cases.jsonl", "shared-band-cases.jsonl"])
def test_stored_optima_with_clipped_steps_at_every_size(monkeypatch, file):
    monkeypatch.setattr(arrays, "_MANY_ARCS", 0)
    cases = [json.loads(line) for line in (DATA / file).read_text().splitlines()]
    solved = oracle.solve_batch([oracle.Network(**case["instance"]) for case in cases])
    expected_j = [np.inf if case["cost_j"] is None else case["cost_j"] for case in cases]
    np.testing.assert_allclose(solved.cost_j, expected_j, rtol=1e-7)
