"""``cocomp.train`` and ``cocomp.resume``: those of ``agents``, which cannot draw, with the curve's files."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec

import agents
from cocomp_bench import _output

P = ParamSpec("P")


def write_curve(agent: agents.Agent, folder: Path) -> dict[str, Any]:
    """Write ``curve.csv`` and ``curve.png``, and return the provenance that the picture records."""
    from cocomp_bench._charts import learning_curve

    curve, version = agent.description["curve"], {"format_version": _output.FORMAT_VERSION}
    origin = version | {name: agent.description[name] for name in ("scenario", "seed", "versions")}
    _output.write_rows(folder / "curve.csv", [point | version for point in curve])
    _output.save_figure(
        learning_curve(curve, agent.description.get("unit", "J")), folder / "curve.png", origin
    )
    return origin


def _writing_curve(function: Callable[P, agents.Agent]) -> Callable[P, agents.Agent]:
    @functools.wraps(function)
    def run(*arguments: P.args, **options: P.kwargs) -> agents.Agent:
        agent = function(*arguments, **options)
        if (out := inspect.signature(function).bind(*arguments, **options).arguments.get("out")) is not None:
            write_curve(agent, Path(out))
        return agent

    run.__module__ = __name__  # where pickle will look for it
    return run


train, resume = _writing_curve(agents.train), _writing_curve(agents.resume)
