"""Fitting a penalty on training instances, by climbing the bound itself."""

import math
from contextlib import suppress

import numpy as np
from threadpoolctl import threadpool_limits

from agents._bounds.penalty import Penalty, chunk_episodes, in_parts
from agents._files.agent_files import Tensors
from agents._files.checkpoint import Run
from agents._learning.mlp import MLP
from agents._learning.pathwise import descend
from agents._learning.soap import Soap
from agents._learning.train import check_training
from agents._settings import PathwiseSettings
from cocomp_base.progress import progress_bar
from cocomp_env._internal import HasPenaltyTerms
from oracle import SolverError

_RATE, _WARM_UP_UPDATES = 8e-3, 20
# A gradient needs no exact optimum.
_GAP = 1e-3
_SEED = 0


def train_guide(model: HasPenaltyTerms, steps: int) -> Tensors:
    settings, done = PathwiseSettings(steps=steps), 0
    check_training(model.scenario, settings)
    with threadpool_limits(1, "blas"), progress_bar("Training the bound's guide", steps) as advance:
        for reached, network, _ in descend(Run.new(model.scenario, settings, _SEED)):  # noqa: B007
            advance(reached - done)
            done = reached
    return network.tensors()


def grown_from(model: HasPenaltyTerms, guide: Tensors, generator: np.random.Generator) -> Penalty:
    """A wider network that starts with the guide's hidden layers, which already know what a bit is worth."""
    old, width = MLP.of(guide), 64 if model.queues == 2 else 96
    sizes = [max(len(weights), width) for weights in old.weights[:-1]] + [model.queues]
    weights = MLP.fresh(old.mean[None], sizes, generator).weights
    for new, known in zip(weights[:-1], old.weights, strict=False):
        units, inputs = len(known), known.shape[1] - 1
        new[:units] = 0.0
        new[:units, :inputs], new[:units, -1] = known[:, :-1], known[:, -1]
    return Penalty(model, guide, MLP(old.mean, old.scale, weights))


def fit(model: HasPenaltyTerms, guide: Tensors, steps: int) -> Penalty:
    """Climb for about this many of the guide's steps.

    The bound's gradient in a charge is the relaxed optimum's queue there. The guide's queue is taken
    from it, which changes no mean and leaves little noise.
    """
    generator = np.random.default_rng(_SEED)
    penalty, chunk = grown_from(model, guide, generator), chunk_episodes(model)
    episodes, optimiser = math.ceil(steps / model.mean_steps), Soap(penalty.network.weights)
    # A longer climb affords both more updates and steadier ones.
    batch, done, pending = max(round(0.4 * math.sqrt(steps) / model.mean_steps), 1), 0, 0
    with threadpool_limits(1, "blas"), progress_bar("Fitting the bound's penalty", episodes) as advance:
        for first in range(0, episodes, chunk):
            instances = model.scenario.sample(min(chunk, episodes - first), _SEED, split="train", first=first)
            for part in in_parts(penalty.penalty_terms(instances, 1, generator), batch):
                charge = penalty.charge(part)
                with suppress(SolverError):  # one gradient less costs nothing but tightness
                    relaxed = part.networks.solve(charge_j_per_bit=charge.j_per_bit, gap=_GAP)
                    fewer_bits = (part.queue_bits - relaxed.queue_bits[:, 1:]).reshape(-1, model.queues)
                    penalty.network.backward(charge.activations, fewer_bits[part.places] * charge.slopes)
                pending += len(part.cost_j)
                if pending >= batch:
                    share = min((optimiser.updates + 1) / _WARM_UP_UPDATES, 1 - done / episodes)
                    optimiser.step(penalty.network.gradients, share * _RATE)
                    done, pending = done + pending, 0
            advance(len(instances))
    return penalty
