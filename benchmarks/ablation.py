"""What shared weights and per-user regret are each worth to PPO on CoComp/Network-v0.

    python benchmarks/ablation.py [STEPS]

All six runs have the default settings and the optimiser of shared weights, and seed 0. The dense runs differ
only in their networks, which see all links at once and have separate weights for each.
"""

import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np

import cocomp
from agents._learning import ppo, ppo_shared_policy
from agents._learning.trainers import new_run
from agents._nn.link_features import FEATURE_NAMES, LinkFeatures
from agents._nn.link_gnn import LinkGNN
from agents._nn.mlp import MLP
from cocomp_env._internal import NetworkModel

ENV_ID, EPISODES = "CoComp/Network-v0", 2000
MODEL = NetworkModel.of(ENV_ID)
LINKS = LinkFeatures(MODEL)
COUNT = LINKS.users * LINKS.helpers


class DenseNetwork(MLP):
    """A multilayer perceptron over the features of all links, with the interface of a LinkGNN."""

    @classmethod
    def initialise(cls, examples, sizes, generator):
        return super().initialise(np.tile(examples, COUNT), [*sizes[:-1], COUNT * sizes[-1]], generator)

    def standardise(self, examples):
        rows = examples.reshape(-1, COUNT * len(FEATURE_NAMES))
        self.mean, self.scale = rows.mean(0), 1 / np.maximum(rows.std(0), np.float32(0.1))

    def forward(self, features):
        outputs, activations = super().forward(features.reshape(len(features) // COUNT, -1))
        return outputs.reshape(len(features), -1), activations

    def backward(self, activations, grad_outputs):
        return super().backward(activations, grad_outputs.reshape(len(grad_outputs) // COUNT, -1))


def regret_mj(network_class, reward, steps):
    run = new_run(MODEL.scenario, cocomp.Settings(steps=steps, reward=reward), seed=0)
    # In place of the usual callback, whose validation would take the weights for shared ones.
    callback = SimpleNamespace(logger=None, on_update=lambda steps, *_: setattr(run, "steps_done", steps))
    with mock.patch.object(ppo_shared_policy, "LinkGNN", network_class):
        network = network_class.of(ppo.learn(run, callback))

    def predict(observations):
        outputs = LINKS.outputs(network.forward(LINKS.features(observations))[0])
        return MODEL.scale_actions(observations, outputs), None

    return 1e3 * cocomp.evaluate(SimpleNamespace(predict=predict), ENV_ID, episodes=EPISODES).mean_regret_j


if __name__ == "__main__":
    steps, rewards = int(sys.argv[1]) if sys.argv[1:] else 500_000, ("cost", "regret", "per-user-regret")
    print(f"| weights | {' | '.join(rewards)} |\n|---|--:|--:|--:|")
    for name, network_class in (("dense", DenseNetwork), ("shared", LinkGNN)):
        cells = [f"{regret_mj(network_class, reward, steps):.1f}" for reward in rewards]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
