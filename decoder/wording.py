"""Messages are written with the command line's flags. A Python caller gets the names of arguments in their place."""

import functools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

from ..common.errors import LexitreeError
from .config import SETTINGS

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")

# A command, such as 'lexitree train --network', is quoted, and stays as it is.
_QUOTED_OR_FLAG = re.compile(r"(?<!\w)'[^']*'|(?<![^\s(])(--[a-z][a-z-]*)(?: (hf:[\w/]+|[\w-]+))?")
_SETTING_OF = {
    flag: own
    for own in SETTINGS.values()
    for flag in re.split("[ /]", own.flags or "--" + own.key.replace("_", "-"))
    if own.has_flag
}
# One entry for each command that is running in this process. Its threads and forks speak to the same user.
_commands: list[None] = []


@contextmanager
def naming_flags() -> Iterator[None]:
    """For the command line, whose user knows the flags."""
    _commands.append(None)
    try:
        yield
    finally:
        _commands.pop()


def naming_arguments(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """A decorator for the public API."""

    @functools.wraps(function)
    def reworded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Outcome:
        try:
            return function(*arguments, **keywords)
        except LexitreeError as error:
            if not _commands:
                error.args = (_QUOTED_OR_FLAG.sub(_as_argument, str(error)),)
            raise

    return reworded


def _as_argument(found: re.Match[str]) -> str:
    flag, following = found.groups("")
    opposite = _SETTING_OF.get(flag.replace("--no-", "--")) if flag.startswith("--no-") else None
    if not (own := opposite or _SETTING_OF.get(flag)):
        return found[0]
    if following in own.choices or following.startswith("hf:"):
        return f'`{own.name}="{following}"`'
    return f"`{own.name}{'=False' if opposite else ''}`{found[0].removeprefix(flag)}"
