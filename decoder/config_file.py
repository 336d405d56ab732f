"""The TOML config file. Its keys are the flags of `decode`, and it has tables for what flags do not reach."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..common.errors import ConfigError, blaming, suggestion
from ..common.files import DEFAULT_MODEL, PathLike, read_text
from ..common.options import Options
from ..models.pretrained.names import HUB_PREFIX
from .config import KEYS
from .search.options import SearchOptions
from .streaming.endpointing import Endpointing

VERSION = 1
_SHIPPED = Path(__file__).with_name("configs")
_TABLES: dict[str, type[Options]] = {"search": SearchOptions, "endpointing": Endpointing}
_KINDS = {key: own.kind for key, own in KEYS.items()} | {"version": int}
_KIND_NAMES = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    dict: "a table",
    list: "a list",
}


def shipped_configs() -> dict[str, Path]:
    """One for each scorer, by its name."""
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"))}


def read_config(path: PathLike) -> dict[str, Any]:
    """The settings of a file or a shipped config, for `Config.from_keys`. Paths are made relative to its folder."""
    if not os.path.isfile(path):
        path = shipped_configs().get(os.fspath(path), path)
    with blaming(path):
        try:
            written = tomllib.loads(read_text(path, verbatim=True))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ConfigError(f"not valid TOML: {error}") from None
        values = {key.replace("-", "_"): value for key, value in written.items()}
        if isinstance(values.get("version"), int) and values["version"] > VERSION:
            raise ConfigError(f"config version {values['version']} is newer than {VERSION}; upgrade Lexitree")
        if isinstance(values.get("scorer"), str):
            values["scorer"] = {"kind": values["scorer"]}
        check_keys(values)

    def beside(name: str) -> str:
        is_no_path = name in (DEFAULT_MODEL, "-") or name.startswith(HUB_PREFIX)
        return name if is_no_path else os.path.join(os.path.dirname(path), os.path.expanduser(name))

    values = {key: value for key, value in values.items() if key != "version" and value != []}
    for key, value in values.items():
        if KEYS[key].path or (key == "ref" and os.path.isfile(beside(value))):
            values[key] = list(map(beside, value)) if isinstance(value, list) else beside(value)
    return values


def check_keys(values: Mapping[str, Any]) -> None:
    for key, value in values.items():
        if key not in _KINDS:
            for table, options in _TABLES.items():
                if key in options.__dataclass_fields__:
                    raise ConfigError(f"'{key}' belongs under [{table}]")
            raise ConfigError(f"unknown key '{key}'; {suggestion(key, _KINDS)}")
        if type(value) is not _KINDS[key] and (type(value), _KINDS[key]) != (int, float):
            raise ConfigError(f"'{key}' must be {_KIND_NAMES[_KINDS[key]]}, not {value!r}")
        items = value.values() if key == "words" else value if isinstance(value, list) else ()
        if not all(isinstance(item, str) for item in items):
            raise ConfigError(f"'{key}' must hold text in quotes")
        if key in _TABLES:
            _TABLES[key].from_mapping(value)
