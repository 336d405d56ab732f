"""The errors that bad input raises, and the logger for everything short of an error."""

import difflib
import logging
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

log = logging.getLogger("lexitree")
_thread = threading.local()
log.addFilter(lambda record: record.levelno != logging.WARNING or not getattr(_thread, "is_muted", False))


class LexitreeError(Exception):
    """Bad input. The message is one line that names the file, the cause and, if known, the remedy."""


class ConfigError(LexitreeError):
    """An option that is unknown, out of range, or at odds with another."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise LexitreeError(message)


def refuse(applies: object, problem: str) -> None:
    """As `require`, but the other way round, and for wrong usage."""
    if applies:
        raise ConfigError(problem)


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Put the name of `source` before any input or system error raised inside."""
    outer, _thread.source = current_source(), f"{source}: "
    try:
        yield
    except LexitreeError as error:
        if str(error).startswith(str(source)):
            raise
        raise type(error)(f"{source}: {error}") from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise LexitreeError(f"{source}: {error.strerror or error}") from None
    finally:
        _thread.source = outer


def current_source() -> str:
    """What this thread is `blaming`, as the start of a warning; empty if nothing."""
    return getattr(_thread, "source", "")


@contextmanager
def muted_warnings() -> Iterator[None]:
    """Drop this thread's warnings, for input that is read more than once."""
    was_muted, _thread.is_muted = getattr(_thread, "is_muted", False), True
    try:
        yield
    finally:
        _thread.is_muted = was_muted


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown `name`."""
    names = sorted(known)
    nearest = difflib.get_close_matches(name, names, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(names)}"


def some_of(items: Iterable[str], most: int = 8) -> str:
    listed = list(items)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most} more" if len(listed) > most else "")
