"""Flags, settings and output handling that several commands share."""

import dataclasses
import json
import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from ...common.errors import ConfigError, blaming, require
from ...common.files import STANDARD_STREAM, atomic_text, check_writable, decode_text, is_stream, read_text, read_to_end
from ...common.options import Options
from ...models.pretrained import is_pretrained
from .file_kinds import Kind, check_replaceable
from .flags import setting_flags

_OUTPUT_FLAGS = ("output", "report", "errors", "plot", "missing", "save_transform", "lattices", "folder", "format")
# With spaces, only a path's start or a text file's suffix tells a name from a sentence with "and/or" or "example.com".
_FILE_NAME = re.compile(
    r"\S+(\.\w{2,4}|[/\\]\S+)|(\.{0,2}|~|[A-Za-z]:)[/\\]\S.*|.*[/\\].*\w\.[a-z]\w{1,3}"
    r"|.*\.(txt|text|lab|trn|ref|stm|srt|vtt|md|tsv|csv|json|gz|docx?|rtf|pdf|transcription)",
    re.IGNORECASE,
)
_CLICK_TYPES = {int: click.INT, float: click.FLOAT, str: click.STRING}

am_option = setting_flags("am")
dictionary_options = setting_flags("dict", "add_dict", "words")


def dictionary_arguments(flags: dict[str, Any]) -> dict[str, Any]:
    """Take the flags of `dictionary_options` out of `flags`, under the API's names."""
    return {"dictionary": flags.pop("dict"), "extra_dictionaries": flags.pop("add_dict"), "words": flags.pop("words")}


def flags_for(options: type[Options]) -> list[click.Parameter]:
    """A flag for each field, with its default and help."""
    flags: list[click.Parameter] = []
    for field in dataclasses.fields(options):
        name = field.name.replace("_", "-")
        shared = {"default": field.default, "help": field.metadata["help"]}
        if isinstance(field.default, bool):
            flags.append(click.Option([f"--{name}/--no-{name}"], show_default=True, **shared))
        else:
            choices = field.metadata["choices"]
            kind = click.Choice(choices) if choices else _CLICK_TYPES[type(field.default)]
            flags.append(click.Option([f"--{name}"], type=kind, show_default=True, **shared))
    return flags


def _files_behind(name: str) -> list[Path]:
    """An input, and the files that are read with it."""
    from ..evaluation.corpora import listing_files

    is_model = os.path.isfile(Path(name, "mdef")) or (os.path.isdir(name) and is_pretrained(name))
    return list(Path(name).iterdir()) if is_model else listing_files(Path(name))


def check_outputs(outputs: Iterable[tuple[str | None, Kind]], inputs: Iterable[object] = ()) -> None:
    """Before any work: each output can be written, and replaces no input, other output or file of another kind.

    Every file that the command's other flags and arguments name counts as an input, as do `inputs`.
    """
    context = click.get_current_context()
    choices = [flag.name for flag in context.command.params if isinstance(flag.type, click.Choice)]
    given = [value for name, value in context.params.items() if name not in (*_OUTPUT_FLAGS, *choices)]
    named = [
        item for value in given for item in (value if isinstance(value, tuple) else [value]) if isinstance(item, str)
    ]
    files = [str(name) for name in [*inputs, *named] if name and os.path.exists(str(name))]
    taken = {_identity(file) for name in files for file in _files_behind(name)}
    for path, kind in outputs:
        if not path:
            continue
        check_writable(path)
        if is_stream(path):
            continue
        if _identity(path) in taken:
            raise ConfigError(f"{path}: it is also an input or another output, and would be lost; choose another name")
        check_replaceable(path, kind)
        taken.add(_identity(path))


def _identity(path: str | Path) -> object:
    """The same for all names of one file. Windows and macOS take names that differ in case as one."""
    try:
        status = os.stat(path)
        if status.st_ino:
            return status.st_dev, status.st_ino
    except OSError:
        pass
    return os.path.realpath(path).casefold() if sys.platform in ("win32", "darwin") else os.path.realpath(path)


def is_folder_name(name: str) -> bool:
    return os.path.isdir(name) or name.endswith(("/", os.sep))


def read_input_text(name: str) -> str:
    """A text file, or standard input for `-`."""
    if name != STANDARD_STREAM:
        return read_text(name)
    with blaming("standard input"):
        return decode_text(read_to_end(sys.stdin.buffer), "standard input")


def text_or_file(value: str) -> str:
    """The content of the file that `value` names, or else `value` itself, unless it looks like a file's name."""
    if value == STANDARD_STREAM or (os.path.exists(value) and not os.path.isdir(value)):
        return read_input_text(value)
    folder = os.path.dirname(value)
    require(not (_FILE_NAME.fullmatch(value) or (folder and os.path.isdir(folder))), f"{value}: no such file")
    return value


def write_text(path: str | None, text: str) -> None:
    """To a file, atomically, or to stdout."""
    if path is None or path == "-":
        with blaming("standard output"):
            sys.stdout.write(text)
            sys.stdout.flush()
    else:
        with atomic_text(path) as file:
            file.write(text)


def write_json(path: str | None, value: object) -> None:
    write_text(path, json.dumps(value, indent=2, ensure_ascii=False) + "\n")
