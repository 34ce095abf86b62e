"""The part of ``cocomp benchmark`` that reports on a user's devices."""

from pathlib import Path
from typing import Any

_SUITE, _ID = "devices", "CoComp/Device-v0"


def _logs(chosen: dict[str, object]) -> list[str]:
    """The paths of the logs, if there are several."""
    trace = chosen.get("trace")
    return trace if isinstance(trace, list) and all(isinstance(path, str) for path in trace) else []


def wants_device_suite(suite: str | None, chosen: dict[str, object]) -> bool:
    from cocomp_base import checks

    if suite is not None:
        return checks.choice("suite", suite, ("link", "network", _SUITE)) == _SUITE
    if "env" in chosen:
        return str(chosen["env"]).removeprefix("cocomp_env:") in (_ID, _ID.partition("/")[2])
    return bool(_logs(chosen))


def report(out: Path, chosen: dict[str, object], policies: list[str], as_json: bool, **options: Any) -> None:
    from cocomp_bench import _output
    from cocomp_bench.benchmark.devices import run, tables
    from cocomp_env._internal import build_scenario

    chosen, trace = {"env": _ID} | chosen, chosen.get("trace")
    paths = run.titled(_logs(chosen) or ([trace] if isinstance(trace, str) else []))
    each = {title: chosen | {"trace": path} for title, path in paths.items()} or {_ID: chosen}
    scenarios = {title: build_scenario(settings)[1] for title, settings in each.items()}
    with _output.stdout_to_stderr(as_json):
        results = run.benchmark_devices(out, scenarios, policies, **options)
    if as_json:
        print(_output.as_json(results), end="")
        return
    tables.overview(results).print()
    print(f"Open {out / 'report.html'}. The tables are beside it.")
