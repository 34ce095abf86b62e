"""Fitting a penalty on training instances, by gradient ascent on the bound."""

import math
from contextlib import suppress

import numpy as np
from threadpoolctl import threadpool_limits

from agents._bounds.penalty import Penalty, chunk_episodes, in_parts
from agents._bounds.value_networks import architecture, initial_network
from agents._files.agent_files import Tensors
from agents._learning.pathwise import train_steps
from agents._learning.soap import Soap
from agents._learning.trainers import check_training, new_run
from agents._rollout import Sample
from agents._settings import PathwiseSettings
from cocomp_base.progress import progress_bar
from cocomp_env._internal import HasPenaltyTerms
from oracle import SolverError

_RATE, _WARM_UP_UPDATES = 8e-3, 20
# A gradient needs no exact optimum.
_GAP = 1e-3
_SEED = 0
_SHORTEN = "a smaller --effort"


def train_reference(model: HasPenaltyTerms, steps: int) -> Tensors:
    settings, done = PathwiseSettings(steps=steps, architecture=architecture(model)), 0
    check_training(model.scenario, settings)
    with (
        threadpool_limits(1, "blas"),
        progress_bar("Training the bound's reference policy", steps, shorten=_SHORTEN) as advance,
    ):
        for reached, network, _ in train_steps(new_run(model.scenario, settings, _SEED)):  # noqa: B007
            advance(reached - done)
            done = reached
    return network.tensors()


def fit(model: HasPenaltyTerms, reference: Tensors, steps: int) -> Penalty:
    """Fit a penalty on about ``steps`` steps of the reference policy.

    The bound's gradient in a queue's price is that queue in the relaxed optimum. Subtracting the reference
    policy's queue leaves the mean gradient as it is, and removes most of its noise.
    """
    generator = np.random.default_rng(_SEED)
    penalty = Penalty(model, reference, initial_network(model, reference, generator))
    chunk = chunk_episodes(model)
    episodes, optimiser = math.ceil(steps / model.mean_steps), Soap(penalty.network.weights)
    # A longer fit affords both more updates and steadier ones.
    batch, done, pending = max(round(0.4 * math.sqrt(steps) / model.mean_steps), 1), 0, 0
    with (
        threadpool_limits(1, "blas"),
        progress_bar("Fitting the bound's penalty", episodes, shorten=_SHORTEN) as advance,
    ):
        for first in range(0, episodes, chunk):
            sample = Sample.of(model, "train", _SEED, min(chunk, episodes - first), first)
            for part in in_parts(penalty.penalty_terms(sample, 1, generator), batch):
                prices = penalty.prices(part)
                with suppress(SolverError):  # one gradient less costs nothing but tightness
                    relaxed = part.networks.solve(charge_j_per_bit=prices.j_per_bit, gap=_GAP)
                    fewer_bits = (part.queue_bits - relaxed.queue_bits[:, 1:]).reshape(-1, model.queues)
                    penalty.network.backward(prices.activations, fewer_bits[part.places] * prices.slopes)
                pending += len(part.cost_j)
                if pending >= batch:
                    share = min((optimiser.updates + 1) / _WARM_UP_UPDATES, 1 - done / episodes)
                    optimiser.step(penalty.network.gradients, share * _RATE)
                    done, pending = done + pending, 0
            advance(len(sample.batch))
    return penalty
