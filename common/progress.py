"""How long jobs report their progress, without knowing who shows it."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias, TypeVar

Item = TypeVar("Item")
# Called with the name of the stage, the steps done, and the steps in all.
Progress: TypeAlias = Callable[[str, int, int], None]
# Each is called with the step of one-time work that is under way, and with None when there is none.
preparation_watchers: list[Callable[[str | None], None]] = []
_thread = threading.local()


def silent(stage: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""


def tracked(items: Sequence[Item], stage: str, progress: Progress) -> Iterator[Item]:
    for done, item in enumerate(items):
        progress(stage, done, len(items))
        yield item
    progress(stage, len(items), len(items))


@contextmanager
def preparing(step: str) -> Iterator[None]:
    """Mark slow work whose result is cached, so that only a first run does it. Steps may hold others."""
    outer, began, before = getattr(_thread, "step", None), time.thread_time(), getattr(_thread, "seconds", 0.0)
    try:
        _announce(step)
        yield
    finally:
        _thread.seconds = before + time.thread_time() - began
        _announce(outer)


def working_time() -> float:
    """This thread's CPU seconds, less those of `preparing`: a kernel that compiles on first use is in no RTF."""
    return time.thread_time() - getattr(_thread, "seconds", 0.0)


def _announce(step: str | None) -> None:
    _thread.step = step
    for watcher in preparation_watchers:
        watcher(step)
