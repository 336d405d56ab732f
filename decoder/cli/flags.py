"""Flags that follow from the fields of `Config`, and the settings that they and a config file give together."""

import functools
import tomllib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from ...common.errors import ConfigError
from ..config import KEYS
from ..config_file import check_keys, read_config
from ..settings import Setting
from .console import be_quiet

Command = TypeVar("Command", bound=Callable[..., Any])
# A flag sets aside the keys of a config file that cannot go with it.
_NOT_FOR_KEYWORDS = ("lm", "grammar", "reject", "rescore", "boost", "written", "spoken_punctuation")
_SETS_ASIDE: dict[str, tuple[str, ...]] = {"lm": ("grammar",), "grammar": ("lm",), "mic": ("set",), "set": ("mic",)}
_SETS_ASIDE |= dict.fromkeys(("keyword", "keywords"), _NOT_FOR_KEYWORDS)


def keys_in(*groups: str) -> list[str]:
    """Those that have flags, in these groups of `Config` or else in all."""
    return [key for key, own in KEYS.items() if own.has_flag and (not groups or own.group in groups)]


def setting_flags(*keys: str) -> Callable[[Command], Command]:
    """A decorator that gives a command the flags of these config keys."""

    def decorate(command: Command) -> Command:
        for key in reversed(keys):
            command = _flag(KEYS[key])(command)
        return command

    return decorate


def config_flags(command: Command) -> Command:
    """The two that `given_settings` needs."""
    help = "One setting, such as search.beam=100."
    command = click.option("--option", "-O", multiple=True, metavar="TABLE.KEY=VALUE", help=help)(command)
    help = "Settings, or the name of a shipped config. A later one wins, and flags win over all."
    return click.option("--config", multiple=True, metavar="FILE.toml", help=help)(command)


def _flag(own: Setting) -> Callable[[Command], Command]:
    name, details = own.key.replace("_", "-"), dict[str, Any](default=own.default)
    has_opposite = own.kind is bool and own.default is not False
    spellings = own.flags.split() or [f"--{name}/--no-{name}" if has_opposite else f"--{name}"]
    if own.kind is bool:
        details["is_flag"] = True
    elif own.kind in (list, dict):
        details = {"multiple": True, "callback": _parse_words if own.kind is dict else None}
    elif own.choices:
        details["type"] = click.Choice(own.choices)
    else:
        details["type"] = (
            (click.IntRange if own.kind is int else click.FloatRange)(*own.range) if own.range else own.kind
        )
    return click.option(*spellings, own.key, metavar=own.metavar, help=own.help, **details)


def _parse_words(_: click.Context, __: click.Parameter, entries: Iterable[str]) -> dict[str, str]:
    words: dict[str, str] = {}
    for entry in entries:
        if not (fields := entry.replace("=", " ", 1).split(None, 1)):
            raise click.BadParameter("give a word, and its phones if you know them, such as 'numba N AH M B AH'")
        word, *phones = fields
        words[word] = " | ".join(filter(None, [words.get(word), *phones]))
    return words


def given_flags(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Those that the user gave to the command that is running."""
    source_of = click.get_current_context().get_parameter_source
    return {key: value for key, value in flags.items() if source_of(key) is not ParameterSource.DEFAULT}


def given_settings(flags: Mapping[str, Any], *more: Mapping[str, Any]) -> dict[str, Any]:
    """For `Config.from_keys`: the config files' settings, then any `more`, then the flags that were given."""
    given = given_flags(flags)
    paths, assignments = given.pop("config", ()), given.pop("option", ())
    layers = [*map(checked_config, paths), *more, given, *map(assignment, assignments)]
    settings = functools.reduce(overlaid, layers, dict[str, Any]())
    if settings.get("quiet"):
        be_quiet()
    return settings


def checked_config(path: str) -> dict[str, Any]:
    """A config file's settings, each of which must be one that the running command's flag would take."""
    settings, context = read_config(path), click.get_current_context()
    for flag in context.command.params:
        if flag.name in settings and not flag.multiple:
            try:
                flag.type.convert(settings[flag.name], None, context)
            except click.BadParameter as error:
                raise ConfigError(f"{path}: '{flag.name}': {error.message}") from None
    return settings


def overlaid(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """The `later` settings win. Lists and tables add up."""
    aside = {other for key in later for other in _SETS_ASIDE.get(key, ())}
    settings = {key: value for key, value in earlier.items() if key not in aside}
    for key, value in later.items():
        if KEYS[key].kind is list:
            value = [*settings.get(key, ()), *value]
        settings[key] = settings.get(key, {}) | value if KEYS[key].kind is dict else value
    return settings


def assignment(text: str) -> dict[str, Any]:
    """The setting that TABLE.KEY=VALUE stands for."""
    name, equals, written = text.partition("=")
    table, _, key = name.strip().rpartition(".")
    if not equals or table not in ("search", "scorer", "endpointing"):
        raise ConfigError(f"--option {text}: write search.KEY=VALUE, scorer.KEY=VALUE or endpointing.KEY=VALUE")
    try:
        value = tomllib.loads(f"value = {written}")["value"]
    except tomllib.TOMLDecodeError:
        value = written
    check_keys(setting := {table: {key: value}})
    return setting
