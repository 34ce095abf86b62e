"""Optional abilities of a system model. Code that needs one asks for it, as in ``Renderable.of(env)``."""

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from cocomp_base.arrays import Actions, EnvIndices, Floats, Observations
from cocomp_base.errors import InputError
from cocomp_env._built_in.model import BuiltInModel
from cocomp_env._built_in.simulator import BuiltInSimulator
from cocomp_env._model import MODELS, SystemModel
from cocomp_env._penalty_terms import PenaltyTerms, ReferencePolicy

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure


class DifferentiableSimulator(BuiltInSimulator):
    """A simulator with the vector-Jacobian products (VJP) of its step and its observation."""

    @abstractmethod
    def snapshot(self, env_indices: EnvIndices) -> Any:
        """Copy the state that the two products need, before a step. It is valid until the next reset."""

    @abstractmethod
    def step_vjp(self, env_indices: EnvIndices, snapshot: Any, actions: Actions, costate: Floats) -> Actions:
        """Return the gradient of the cost to go with respect to a step's actions, in joules.

        ``costate`` has a row for every sub-environment: the gradient of the cost to go with respect to the
        queues, in J/bit. It is updated in place, from after the step to before it, with the actions fixed.
        """

    @abstractmethod
    def observe_vjp(
        self, env_indices: EnvIndices, snapshot: Any, grad_observation: Observations, costate: Floats
    ) -> None:
        """Add to ``costate`` the gradient that reaches the queues through the observations."""


class Differentiable(BuiltInModel):
    """A model that pathwise gradients can train on.

    Attributes:
        queues: The number of queues in an episode. They are the only state that actions change.
    """

    queues: int

    @classmethod
    def _refusal(cls, model: SystemModel) -> Exception:
        if cls in MODELS:  # one particular model was asked for, and not this ability
            return super()._refusal(model)
        return InputError(
            f"pathwise training and the bound need the derivatives of the dynamics, which {model.name} does "
            "not have. Train with PPO, the default algorithm, and compare with greedy, mpc and the oracle"
        )

    @abstractmethod
    def make_simulator(self, count: int, split: str, reward: str | None) -> DifferentiableSimulator: ...

    @abstractmethod
    def scale_actions_with_grad(self, observations: Observations, outputs: Floats) -> tuple[Actions, Floats]:
        """Map a learner's outputs, from -1 to 1, to actions, and return each action's derivative too.

        Each output sets one entry of the action. No observation entry that depends on the queues is read.
        """

    def scale_actions(self, observations: Observations, outputs: Floats) -> Actions:
        return self.scale_actions_with_grad(observations, outputs.clip(-1.0, 1.0))[0]


class HasPenaltyTerms(Differentiable):
    """A model for which the information-relaxation bound can be computed.

    Attributes:
        continuous_time: Whether the bound holds however often a policy decides.
    """

    continuous_time: ClassVar[bool] = False
    _penalty_terms: Callable[[Any, ReferencePolicy, int, np.random.Generator], PenaltyTerms]

    @property
    @abstractmethod
    def shows_whole_parts(self) -> bool:
        """Whether each part of the future is either hidden, or known exactly for the whole episode."""

    def with_clock(self, ticks: int) -> Self:
        """The model with a decision interval of ``deadline_s / ticks``. A slotted model is unchanged."""
        return self

    def penalty_terms(
        self,
        batch: Any,
        policy: ReferencePolicy,
        samples: int,
        generator: np.random.Generator,
        origin: tuple[int, str, int],
    ) -> PenaltyTerms:
        """Run a causal reference policy on a batch, and collect the martingale differences along its path.

        A part that observations show is known from the start, so it has no differences.

        This needs the scenario's probability distribution. An expectation without a closed form is
        estimated from ``samples`` draws. ``origin`` is the seed, split and first episode that the batch was
        drawn with. It is needed where episodes differ in their distribution, as with ``distance_m``.
        """
        seed, split, first = origin
        simulator = self.make_simulator(len(batch), split, None)
        simulator.begin_sample(batch, seed, first)
        return self._penalty_terms(simulator, policy, samples, generator)


class Renderable(SystemModel):
    """A model that can show a policy's episode beside the oracle's.

    Attributes:
        figure_height_in: The height of figure that :meth:`render_figure` needs, in inches.
        figure_margins: The arguments of ``subplots_adjust``, for a figure with no layout engine.
    """

    figure_height_in: float = 4.0
    figure_margins: ClassVar[dict[str, float]] = {"left": 0.12, "right": 0.97, "bottom": 0.13, "top": 0.96}

    @abstractmethod
    def render_figure(
        self, figure: "Figure | SubFigure", instance: Any, path: list[Any], label: str, /
    ) -> None:
        """Plot the episode so far. ``path`` is an entry of :attr:`Simulator.paths`."""

    @abstractmethod
    def render_ansi(self, instance: Any, path: list[Any], /) -> str:
        """The same plot as text."""
