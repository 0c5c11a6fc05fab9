"""A rig file's [paper] table: the parameters of `--method paper`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from rigpipe.core.errors import InputError
from rigpipe.core.settings import check_keys, suggest
from rigpipe.methods.paper.method import Paper

_PRESETS = {"in-house": Paper.in_house, "multi-fov": Paper.multi_fov}


def paper_from_table(table: Mapping[str, Any], where: str) -> Paper:
    changes = dict(table)
    preset = str(changes.pop("preset", "in-house"))
    if preset not in _PRESETS:
        raise InputError(f'{where}: no preset is named "{preset}". {suggest(preset, _PRESETS)}')
    check_keys(table, ["preset", *(field.name for field in dataclasses.fields(Paper))], where)
    try:
        return _PRESETS[preset](**changes)
    except InputError as error:
        raise InputError(f"{where}: {str(error).removeprefix('Paper: ')}") from None
