"""From what names a row of `lexitree compare` to its settings."""

import functools
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...common.errors import LexitreeError, blaming, log, suggestion
from ...common.files import DEFAULT_MODEL
from ...models.pretrained import is_pretrained
from ..config import KEYS
from ..config_file import shipped_configs
from ..presets import PRESETS
from .file_kinds import Kind, kind_of
from .flags import assignment, checked_config, given_flags, given_settings, overlaid

_ASSIGNMENT = re.compile(r"(search|scorer|endpointing)\.[\w-]+=[^=]*")
_BINARY_LM = re.compile(r".*\.(lm\.bin|dmp)(\.gz)?", re.IGNORECASE)


class _Part(NamedTuple):
    settings: dict[str, Any]
    # Flags win over a config, as they do everywhere. They do not win over a model or a preset that is named outright.
    is_config: bool = False


def row_settings(row: str, flags: Mapping[str, Any]) -> dict[str, Any]:
    """In rising order of precedence: --config, the row's own configs, the flags, and whatever else the row names."""
    parts = _parts(row, flags)
    settings = given_settings(flags, *(part.settings for part in parts if part.is_config))
    named = [part.settings for part in parts if not part.is_config]
    settings = functools.reduce(overlaid, named, settings)
    if any("am" in own for own in named) and not any("scorer" in part.settings for part in parts):
        _warn_of_another_scorer(settings)
    return settings


def _parts(row: str, flags: Mapping[str, Any]) -> list[_Part]:
    names = [row] if os.path.exists(row) else re.split(r"(?<!\de)\+", row)
    return [_part(name, flags) for name in names]


def _part(name: str, flags: Mapping[str, Any]) -> _Part:
    """A file or a model's folder wins over a preset or a shipped config of the same name."""
    if name == DEFAULT_MODEL or is_pretrained(name) or os.path.isfile(Path(name, "mdef")):
        return _Part({"am": name})
    if os.path.isfile(name):
        return _file_part(name, flags)
    if name in PRESETS:
        return _Part({"preset": name})
    if name in shipped_configs():
        return _Part(checked_config(name), is_config=True)
    if _ASSIGNMENT.fullmatch(name):
        return _Part(assignment(name))
    if os.path.isdir(name):
        with blaming(name):
            has_transforms = any(kind_of(str(file)) is Kind.TRANSFORM for file in Path(name).glob("*.npz"))
        return _Part({"transform" if has_transforms else "am": name})
    hint = suggestion(Path(name).stem, [DEFAULT_MODEL, *PRESETS, *shipped_configs()])
    raise LexitreeError(f"{name or 'an empty row'}: no such model, file, preset or shipped config; {hint}")


def _file_part(name: str, flags: Mapping[str, Any]) -> _Part:
    with blaming(name):
        kind = kind_of(name)
    if kind is Kind.TRANSFORM:
        return _Part({"transform": name})
    if kind is Kind.LM or _BINARY_LM.fullmatch(name):
        return _Part({"lm": name})
    if not (name.lower().endswith(".toml") or kind is Kind.TEXT):
        return _Part({"am": name})
    settings, given = checked_config(name), given_flags(flags)
    for key in sorted(settings.keys() & given.keys() - {"set"}):
        if settings[key] != given[key] and KEYS[key].affects_results:
            log.warning("%s: its '%s' is not used, since the flag wins over it", name, key)
    return _Part(settings, is_config=True)


def _warn_of_another_scorer(settings: Mapping[str, Any]) -> None:
    """A row that names a compressed model is likely meant to show that model's own scorer."""
    from ...models.formats.storage import load_model
    from ...models.model import BASELINE

    model, asked = settings["am"], settings.get("scorer", {}).get("kind")
    if asked and not is_pretrained(model) and (own := load_model(model).scorer_kind) not in (BASELINE, asked):
        log.warning("%s: its own scorer is %s, but the settings for all rows choose %s", model, own, asked)
