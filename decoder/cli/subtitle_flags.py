"""The flags for the shape of subtitles, for any command that writes them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import click

from ..output.subtitles import SubtitleOptions
from .shared import Command

_FIELDS = dataclasses.fields(SubtitleOptions)


def subtitle_options(command: Command) -> Command:
    for field in reversed(_FIELDS):
        command = click.option(
            "--" + field.name.replace("_", "-"),
            type=type(field.default),
            metavar="N" if isinstance(field.default, int) else "SECONDS",
            help=f"{field.metadata['help'][:-1]} (default {field.default:g}).",
        )(command)
    return command


def subtitle_rules(flags: Mapping[str, Any]) -> SubtitleOptions:
    return SubtitleOptions(**{field.name: flags[field.name] for field in _FIELDS if flags.get(field.name) is not None})
