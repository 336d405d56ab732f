"""The TOML config file. Its keys are the flags of `decode`, and it has tables for what flags do not reach."""

import os
import tomllib
from collections.abc import Mapping
from typing import Any

from ..common.errors import ConfigError, blaming, suggestion
from ..common.files import DEFAULT_MODEL, PathLike, read_text
from ..models.pretrained import HUB_PREFIX
from .search.options import SearchOptions
from .streaming.endpointing import Endpointing
from .streaming.keywords import read_keywords

VERSION = 1
# Keys that are arguments of `Recognizer`, and what they are called there.
_RECOGNIZER_KEYS = {"dict": "dictionary", "add_dict": "extra_dictionaries"} | {
    name: name
    for name in (
        *("am", "lm", "grammar", "words", "boost", "preset", "network", "greedy", "rescore", "reject", "adapt"),
        *("warp", "search", "scorer", "endpointing", "sensitivity", "written", "spoken_punctuation"),
    )
}
# A flag adds to these lists, and does not replace them.
LISTS = ("add_dict", "boost", "keyword")
MODEL_FILES = ("am", "lm", "grammar", "dict", "rescore", "transform", "keywords")
_PATHS = (*MODEL_FILES, "save_transform", "set", "output", "report", "lattices", "errors")
_TYPES: dict[str, type] = {
    **dict.fromkeys((*_PATHS, "preset", "format", "cluster", "device", "ref"), str),
    **dict.fromkeys(("version", "jobs", "channel", "track", "rate", "nbest", "line_characters", "cue_lines"), int),
    **dict.fromkeys(("reject", "adapt", "warp", "live", "resume", "mic", "each_channel", "network", "greedy"), bool),
    **dict.fromkeys(("search", "scorer", "endpointing", "words", "server"), dict),
    **dict.fromkeys(("written", "spoken_punctuation", "quiet"), bool),
    **dict.fromkeys(LISTS, list),
    **dict.fromkeys(("sensitivity", "cue_seconds", "cue_pause"), float),
}
_TYPE_NAMES = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    dict: "a table",
    list: "a list",
}


def read_config(path: PathLike) -> dict[str, Any]:
    """The file's settings, with paths made relative to its folder."""
    with blaming(path):
        try:
            written = tomllib.loads(read_text(path, verbatim=True))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ConfigError(f"not valid TOML: {error}") from None
        config = {key.replace("-", "_"): value for key, value in written.items()}
        if isinstance(config.get("version"), int) and config["version"] > VERSION:
            raise ConfigError(f"config version {config['version']} is newer than {VERSION}; upgrade Lexitree")
        if isinstance(config.get("scorer"), str):
            config["scorer"] = {"kind": config["scorer"]}
        check_config(config)

    def beside(name: str) -> str:
        is_no_path = name in (DEFAULT_MODEL, "-") or name.startswith(HUB_PREFIX)
        return name if is_no_path else os.path.join(os.path.dirname(path), os.path.expanduser(name))

    config |= {key: beside(config[key]) for key in _PATHS if key in config}
    if "add_dict" in config:
        config["add_dict"] = [beside(name) for name in config["add_dict"]]
    if "ref" in config and os.path.isfile(beside(config["ref"])):
        config["ref"] = beside(config["ref"])
    config.pop("version", None)
    return config


def check_config(config: Mapping[str, Any]) -> None:
    for key, value in config.items():
        if key not in _TYPES:
            for table, options in (("search", SearchOptions), ("endpointing", Endpointing)):
                if key in options.__dataclass_fields__:
                    raise ConfigError(f"'{key}' belongs under [{table}]")
            raise ConfigError(f"unknown key '{key}'; {suggestion(key, _TYPES)}")
        if type(value) is not _TYPES[key] and (type(value), _TYPES[key]) != (int, float):
            raise ConfigError(f"'{key}' must be {_TYPE_NAMES[_TYPES[key]]}, not {value!r}")
    for key, items in [*((key, config.get(key, ())) for key in LISTS), ("words", config.get("words", {}).values())]:
        if not all(isinstance(item, str) for item in items):
            raise ConfigError(f"'{key}' must hold text in quotes")
    SearchOptions.from_mapping(config.get("search", {}))
    Endpointing.from_mapping(config.get("endpointing", {}))


def recognizer_arguments(config: Mapping[str, Any]) -> dict[str, Any]:
    arguments = {name: config[key] for key, name in _RECOGNIZER_KEYS.items() if config.get(key) is not None}
    keywords = [*(read_keywords(config["keywords"]) if config.get("keywords") else ()), *config.get("keyword", ())]
    return arguments | ({"keywords": keywords} if keywords else {})
