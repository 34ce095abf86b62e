"""Training by pathwise gradients: play a batch of episodes, differentiate their cost, take a step."""

from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from agents._files.agent_files import Tensors
from agents._files.checkpoint import Run
from agents._learning.bptt import backward_pass, forward_pass
from agents._learning.callback import TrainingCallback
from agents._learning.mlp import MLP
from agents._learning.soap import Soap
from agents._learning.warm_start import starting_tensors
from agents._settings import PathwiseSettings
from cocomp_base.arrays import Observations
from cocomp_env._internal import Differentiable, Simulator

_WARM_UP_UPDATES = 20


def _seen_at_random(simulator: Simulator, generator: np.random.Generator) -> Observations:
    """What random outputs observe. Each episode keeps its own, so that some are lazy and some eager."""
    model, env_indices, seen = Differentiable.of(simulator.model), simulator.all_indices, []
    outputs = generator.uniform(-1.0, 1.0, (len(env_indices), model.action_size))
    while len(env_indices):
        seen.append(simulator.observe(env_indices))
        env_indices = env_indices[
            ~simulator.step(env_indices, model.scale_actions_with_grad(seen[-1], outputs[env_indices])[0])[1]
        ]
    return np.concatenate(seen)


def descend(run: Run) -> Iterator[tuple[int, MLP, Soap]]:
    """The steps done, the network and its optimiser: at the run's checkpoint, and after each update."""
    settings, model = run.settings, Differentiable.of(run.scenario)
    assert isinstance(settings, PathwiseSettings)
    simulator = model.make_simulator(settings.batch_episodes(model), run.split, None)
    if run.tensors:
        network = MLP.of(starting_tensors(run) or run.tensors)
    else:
        simulator.begin_series(run.seed, 0)
        generator = np.random.default_rng(run.seed)
        sizes = [settings.width] * settings.depth + [model.action_size]
        network = MLP.fresh(_seen_at_random(simulator, generator), sizes, generator)
    optimiser, steps = Soap(network.weights), run.steps_done
    for name, array in optimiser.state.items() if run.steps_done else ():
        array[:] = run.tensors[f"optimiser/{name}"]
    yield steps, network, optimiser

    while steps < settings.steps:
        # The steps done choose the episodes, so a resumed run ends exactly where an unbroken one does.
        simulator.begin_series(run.seed, steps)
        tape = forward_pass(simulator, network)
        played = sum(len(step.env_indices) for step, _ in backward_pass(simulator, network, tape))
        share = min((optimiser.updates + 1) / _WARM_UP_UPDATES, 1 - steps / settings.steps)
        optimiser.step(network.gradients, share * settings.learning_rate)
        steps += played
        yield steps, network, optimiser


def learn(run: Run, callback: TrainingCallback) -> Tensors:
    # One thread is the quickest for so small a network, and makes a seed repeat on any number of cores.
    with threadpool_limits(1, "blas"):
        for steps, network, optimiser in descend(run):
            state = {f"optimiser/{name}": array for name, array in optimiser.state.items()}
            callback.keep(steps, network.tensors() | state, network.tensors)
    return network.tensors()
