"""Threads that keep decoding off the event loop."""

import asyncio
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from ...common.errors import muted_warnings

Result = TypeVar("Result")
_BACKGROUND_NICENESS = 10


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """First come, first served. Clients that each wait for one short job before the next therefore take turns."""

    def __init__(self, name: str, threads: int, *, background: bool = False) -> None:
        self._pool = ThreadPoolExecutor(threads, name, _lower_priority if background else None)

    def submit(self, job: Callable[..., Result], *arguments: Any) -> Future[Result]:
        return self._pool.submit(_quietly, job, *arguments)

    async def run(self, job: Callable[..., Result], *arguments: Any) -> Result:
        return await asyncio.wrap_future(self.submit(job, *arguments))

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


def _quietly(job: Callable[..., Result], *arguments: Any) -> Result:
    # Warnings may quote what was said.
    with muted_warnings():
        return job(*arguments)


def _lower_priority() -> None:
    # Only Linux gives each thread a priority of its own.
    if sys.platform == "linux":
        thread = threading.get_native_id()
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + _BACKGROUND_NICENESS)
