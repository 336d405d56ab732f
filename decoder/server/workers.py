"""Threads that keep decoding off the event loop."""

import asyncio
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from ...common.errors import muted_warnings

Result = TypeVar("Result")
_BACKGROUND_NICENESS = 10
# A live job that waits this long makes uploads pause, and may get another thread.
_BEHIND_SECONDS = 0.02
# A job that has run this long is probably in a kernel, which does not hold Python's lock.
_LONG_JOB_SECONDS = 0.03
# Uploads never stop altogether, or streams that flood could hold them up for ever.
_LONGEST_PAUSE_SECONDS = 1.0


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    def __init__(self, name: str, threads: int, *, background: bool = False) -> None:
        self._pool = ThreadPoolExecutor(threads, name, _lower_priority if background else None)

    def submit(self, job: Callable[..., Result], *arguments: Any) -> Future[Result]:
        return self._pool.submit(_quietly, job, *arguments)

    async def run(self, job: Callable[..., Result], *arguments: Any) -> Result:
        return await asyncio.wrap_future(self.submit(job, *arguments))

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


class _Job(NamedTuple):
    since: float
    future: asyncio.Future[Any]
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


class LiveWorkers:
    """First come, first served. Clients that each wait for one short job before the next therefore take turns.

    Short jobs are done one at a time, since two threads lose more in handing Python's lock to and fro than they gain.
    Another thread joins in only while those at work all have long jobs.
    """

    def __init__(self, threads: int) -> None:
        self._threads = [Workers("live", 1) for _ in range(threads)]
        self._jobs, self._lock = deque[_Job](), threading.Lock()
        # For each thread at work, when it began its job.
        self._began: dict[int, float] = {}
        self._watch: asyncio.TimerHandle | None = None

    @property
    def delay(self) -> float:
        """How long the next job has waited."""
        with self._lock:
            return time.monotonic() - self._jobs[0].since if self._jobs else 0.0

    def run(self, job: Callable[..., Result], *arguments: Any) -> asyncio.Future[Result]:
        loop = asyncio.get_running_loop()
        future = loop.create_future()
        with self._lock:
            self._jobs.append(_Job(time.monotonic(), future, job, arguments))
            is_at_work = bool(self._began)
        if not is_at_work:
            self._add_thread()
        elif not self._watch:
            self._watch = loop.call_later(_BEHIND_SECONDS, self._help_if_behind)
        return future

    def give_way(self) -> None:
        """For other threads: wait while live jobs do."""
        deadline = time.monotonic() + _LONGEST_PAUSE_SECONDS
        while self.delay > _BEHIND_SECONDS and time.monotonic() < deadline:
            time.sleep(_BEHIND_SECONDS)

    def close(self) -> None:
        with self._lock:
            self._jobs.clear()
        for thread in self._threads:
            thread.close()

    def _help_if_behind(self) -> None:
        self._watch = None
        if self.delay > _BEHIND_SECONDS:
            self._add_thread()
        if self._jobs:
            self._watch = asyncio.get_running_loop().call_later(_BEHIND_SECONDS, self._help_if_behind)

    def _add_thread(self) -> None:
        with self._lock:
            number = next((number for number in range(len(self._threads)) if number not in self._began), None)
            if number is None or not self._all_jobs_are_long():
                return
            self._began[number] = time.monotonic()
        self._threads[number].submit(self._work, number)

    def _all_jobs_are_long(self) -> bool:
        return not self._began or time.monotonic() - max(self._began.values()) > _LONG_JOB_SECONDS

    def _work(self, number: int) -> None:
        while True:
            with self._lock:
                del self._began[number]
                if not self._jobs or (number and not self._all_jobs_are_long()):
                    return
                job, self._began[number] = self._jobs.popleft(), time.monotonic()
            try:
                outcome = job.future.set_result, job.function(*job.arguments)
            except Exception as error:
                outcome = job.future.set_exception, error
            # The loop may have closed.
            with suppress(RuntimeError):
                job.future.get_loop().call_soon_threadsafe(_settle, job.future, *outcome)


def _settle(future: asyncio.Future[Any], set_outcome: Callable[[Any], None], outcome: object) -> None:
    if not future.cancelled():
        set_outcome(outcome)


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
