"""The map from an unbounded amount to an observation between 0 and 1."""

from cocomp_base.compiler import kernel


@kernel.inline
def saturate(amount: float, unit: float) -> float:
    """Squash an amount into [0, 1], where ``unit`` is 0.5. Unlike clipping, this can be undone."""
    return amount / max(amount + unit, 1e-300)


@kernel.inline
def saturate_grad(amount: float, unit: float) -> float:
    """The derivative of :func:`saturate` with respect to ``amount``."""
    return unit / max((amount + unit) ** 2, 1e-300)
