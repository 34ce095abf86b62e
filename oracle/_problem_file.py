"""The files of ``cocomp solve``: one instance, several helpers, several users, or a network.

Several helpers or users are a list of objects under ``helpers`` or ``users``. A field given
outside the list holds for every member that does not set it.
"""

import os
from typing import Any

from cocomp_base import checks
from cocomp_base.errors import InputError, error_context
from cocomp_base.files import read_json_object
from oracle._link.instance import CONSTANT_FIELDS, EPOCH_FIELDS, Instance
from oracle._link.several_helpers import USER_FIELDS
from oracle._link.several_users import HELPER_FIELDS
from oracle._network.network import FIELDS, Network

_MEMBER_FIELDS = ("load_bits", "duration_s", "availability", *CONSTANT_FIELDS)
# What the members of a list have in common, and so may only be given outside it.
_COMMON = {"helpers": ("load_bits", *USER_FIELDS), "users": HELPER_FIELDS}


def _member(kind: str, entry: object, common: dict[str, Any], changes: dict[str, Any]) -> Instance:
    if not isinstance(entry, dict):
        raise InputError(f"it must be a JSON object, {{...}}; got {entry!r:.60}")
    for name in entry:
        if checks.choice("field", name, _MEMBER_FIELDS) in _COMMON[kind]:
            raise InputError(f"all {kind} have the same {name}; give it once, outside the list")
    fields = common | entry | changes
    if missing := [name for name in _MEMBER_FIELDS[:3] if name not in fields]:
        raise InputError(f"{' and '.join(missing)} must be given")
    count = len(checks.series("duration_s", fields["duration_s"], positive=True))
    arrival_bits = [checks.number("load_bits", fields.pop("load_bits"))] + [0.0] * (count - 1)
    return Instance(arrival_bits=arrival_bits, **fields)


def _is_network(fields: dict[str, Any]) -> bool:
    """Whether a file has a table where the link has a list, or a field that only a network has."""
    rows = (fields.get(name) for name in ("arrival_bits", "availability", "channel_gain"))
    tables = any(isinstance(row, list) and row and isinstance(row[0], list) for row in rows)
    return tables or any(name in FIELDS and name not in EPOCH_FIELDS + CONSTANT_FIELDS for name in fields)


def read_problem(path: str | os.PathLike[str], changes: dict[str, Any]) -> tuple[str, list[Any]]:
    """A file's kind (``instance``, ``helpers``, ``users`` or ``network``) and its changed members."""
    fields = read_json_object(path, "instance file", Network._FORMAT_VERSION)
    kinds = [kind for kind in _COMMON if kind in fields]
    network = not kinds and _is_network(fields)
    if not network:
        # Only networks have the newer format, so this refuses any other file that claims it.
        fields = read_json_object(path, "instance file", Instance._FORMAT_VERSION)
    allowed = FIELDS[3:] if network else CONSTANT_FIELDS
    if unused := [name for name in changes if name not in allowed]:
        raise InputError(
            f"{', '.join(unused)} can have no effect here, since the file fixes the model, the epochs and "
            f"the load. For this file, cocomp solve takes {', '.join(allowed)}"
        )
    with error_context(path):
        if network:
            return "network", [Network._from_fields(fields | changes)]
        if not kinds:
            return "instance", [Instance._from_fields(fields | changes)]
        if len(kinds) > 1:
            raise InputError("a file may list helpers or users, but not both")
        kind, listed = kinds[0], fields.pop(kinds[0])
        if not isinstance(listed, list) or not listed:
            raise InputError(f"{kind} must be a non-empty list of objects; got {listed!r:.60}")
        for name in fields:
            checks.choice("field", name, _MEMBER_FIELDS)
    members = []
    for i, entry in enumerate(listed):
        with error_context(f"{path}: {kind}[{i}]"):
            members.append(_member(kind, entry, fields, changes))
    return kind, members
