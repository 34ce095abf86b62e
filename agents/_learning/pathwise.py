"""Training by pathwise gradients: run a batch of episodes, differentiate their cost, and update."""

import math
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from agents._defaults import SHARED
from agents._files.agent_files import Tensors
from agents._files.checkpoint import Run
from agents._learning.bptt import Actor, SharedActor, backward_pass, forward_pass
from agents._learning.callback import TrainingCallback
from agents._learning.simulators import allocate_envs, stagger
from agents._learning.soap import Soap, global_norm
from agents._learning.warm_start import starting_tensors
from agents._nn.link_features import LINK_OUTPUTS, LinkFeatures
from agents._nn.link_gnn import LinkGNN
from agents._nn.mlp import MLP, Layers
from agents._settings import ResolvedPathwiseSettings
from cocomp_base.arrays import Floats, Observations
from cocomp_env._internal import Differentiable, DifferentiableSimulator, NetworkModel

_WARM_UP_UPDATES = 20


class _Batches:
    """Runs one scenario's batches, each of whole episodes or of the next ``horizon`` steps of them."""

    def __init__(self, simulator: DifferentiableSimulator, actor: Actor, seed: int, horizon: int) -> None:
        self._simulator, self._actor, self._seed, self._horizon = simulator, actor, seed, horizon
        self._costate: Floats | None = None

    def backpropagate(self, steps_done: int) -> int:
        """Add the gradient of a batch's cost to the actor's gradients, and return the steps taken."""
        simulator, actor = self._simulator, self._actor
        if not self._horizon:
            # The steps done choose the episodes, so a resumed run ends exactly like an uninterrupted one.
            simulator.begin_series(self._seed, steps_done)
            steps = forward_pass(simulator, actor)
            backward_pass(simulator, actor, steps)
            return sum(len(step.env_indices) for step in steps)

        if self._costate is None:
            # Each sub-environment continues its series by one, so their episode numbers start far apart.
            simulator.seed(simulator.all_indices, self._seed, steps_done + simulator.all_indices * 10**9)
            simulator.reset(simulator.all_indices)
            stagger(simulator, np.random.default_rng([self._seed, steps_done]))
            self._costate = np.zeros(1)
        steps = forward_pass(simulator, actor, self._horizon)
        # A bit that is left at the cut is charged what a bit typically cost at the previous batch's start.
        # Without that charge the policy would learn to postpone work past the cut.
        self._costate = np.median(backward_pass(simulator, actor, steps, self._costate), axis=0)
        if len(ended := np.flatnonzero(simulator.state["ended"])):
            simulator.reset(ended)
        return sum(len(step.env_indices) for step in steps)


def _random_observations(
    simulator: DifferentiableSimulator, seed: int, generator: np.random.Generator
) -> Observations:
    """Observations from episodes in each of which the outputs are constant and random."""
    simulator.begin_series(seed, 0)
    model, env_indices, seen = Differentiable.of(simulator.model), simulator.all_indices, []
    outputs = generator.uniform(-1.0, 1.0, (len(env_indices), model.action_size))
    while len(env_indices):
        seen.append(simulator.observe(env_indices))
        actions, _ = model.scale_actions_with_grad(seen[-1], outputs[env_indices])
        _, ended, _ = simulator.step(env_indices, actions)
        env_indices = env_indices[~ended]
    return np.concatenate([rows[:, : model.feature_count] for rows in seen])


def _make_actors(run: Run, simulators: list[DifferentiableSimulator]) -> tuple[Layers, list[Actor]]:
    """The run's network, new or from its checkpoint, and that network applied to each scenario."""
    tensors, generator = starting_tensors(run) or run.tensors, np.random.default_rng(run.seed)
    hidden = [run.settings.width] * run.settings.depth
    examples = (_random_observations(simulator, run.seed, generator) for simulator in simulators)
    if run.settings.architecture != SHARED:
        sizes = [*hidden, simulators[0].model.action_size]
        mlp = MLP.of(tensors) if tensors else MLP.initialise(next(examples), sizes, generator)
        return mlp, [mlp]
    links = [LinkFeatures(NetworkModel.of(simulator.model)) for simulator in simulators]
    if tensors:
        network = LinkGNN.of(tensors)
    else:
        features = np.concatenate([each.features(seen) for each, seen in zip(links, examples, strict=True)])
        network = LinkGNN.initialise(features, [*hidden, LINK_OUTPUTS], generator)
    return network, [SharedActor(network, each) for each in links]


def train_steps(run: Run[ResolvedPathwiseSettings]) -> Iterator[tuple[int, Layers, Soap]]:
    """Yield the steps done, the network and its optimiser, at the start and after each update."""
    settings, models = run.settings, [Differentiable.of(scenario) for scenario in run.scenarios]
    counts = allocate_envs(models, settings.n_envs * len(models))
    simulators = [model.make_simulator(n, run.split, None) for model, n in zip(models, counts, strict=True)]
    network, actors = _make_actors(run, simulators)
    batches = [_Batches(*pair, run.seed, settings.horizon) for pair in zip(simulators, actors, strict=True)]
    optimiser, steps = Soap(network.weights), run.steps_done
    if steps:
        optimiser.restore(run.tensors, "optimiser/")
    yield steps, network, optimiser

    while steps < settings.steps:
        chosen = np.random.default_rng([run.seed, steps]).integers(len(batches))
        batch_steps = batches[chosen].backpropagate(steps)
        # Costs differ widely in a mixture, and its cheap scenarios should count as much as the others.
        if len(batches) > 1 and (norm := global_norm(network.gradients)) < math.inf:
            for gradient in network.gradients:
                gradient /= max(norm, 1e-30)
        share = min((optimiser.updates + 1) / _WARM_UP_UPDATES, 1 - steps / settings.steps)
        optimiser.step(network.gradients, share * settings.learning_rate)
        steps += batch_steps
        yield steps, network, optimiser


def learn(run: Run, callback: TrainingCallback) -> Tensors:
    """Train to the end of the run, and return the actor's tensors."""
    # One thread is the fastest for so small a network, and makes a seed repeat on any number of cores.
    with threadpool_limits(1, "blas"):
        for steps, network, optimiser in train_steps(run):
            callback.on_update(steps, network.tensors() | optimiser.tensors("optimiser/"), network.tensors)
    return network.tensors()
