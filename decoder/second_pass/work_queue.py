"""Windows waiting for Whisper. Their results come back in order, and do not depend on timing or on the threads."""

import functools
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import NamedTuple

from ...common.progress import working_time
from ..results import Timings
from .hypothesis import Hypothesis
from .window_decoder import WindowDecoder
from .windows import Window


class _Done(NamedTuple):
    # Each window's last frame, with its hypotheses.
    results: list[tuple[int, list[Hypothesis]]]
    seconds: float


class _Threads:
    """Each lives only while there is work. The standard pool takes none once a program's main thread has ended."""

    def __init__(self, most: int) -> None:
        self._most, self._running, self._lock = most, 0, threading.Lock()
        self._jobs = deque[tuple[Callable[[], _Done], Future[_Done]]]()

    def submit(self, job: Callable[[], _Done]) -> Future[_Done]:
        future = Future[_Done]()
        if not self._most:
            future.set_result(job())
            return future
        with self._lock:
            self._jobs.append((job, future))
            if self._running < self._most:
                threading.Thread(target=self._serve, name="whisper", daemon=False).start()
                self._running += 1
        return future

    def _serve(self) -> None:
        while True:
            with self._lock:
                if not self._jobs:
                    self._running -= 1
                    return
                job, future = self._jobs.popleft()
            try:
                future.set_result(job())
            except BaseException as error:
                future.set_exception(error)


class WindowQueue:
    """With no `threads`, the caller's thread does the work. It waits while over `backlog` batches are undone."""

    def __init__(self, decoder: WindowDecoder, batch: int, threads: int, backlog: int, timings: Timings) -> None:
        self._decoder, self._batch, self._backlog, self._timings = decoder, batch, backlog, timings
        self._threads, self._pool = threads, _Threads(threads)
        self._waiting: list[Window] = []
        self._started = deque[Future[_Done]]()
        self._batches = 0
        # Set when the latest batch has chosen its languages.
        self._has_chosen: threading.Event | None = None
        self._first_frames = deque[int]()

    @property
    def first_held(self) -> int | None:
        """The number of the first frame whose result has not been given."""
        return self._first_frames[0] if self._first_frames else None

    def add(self, window: Window) -> None:
        self._waiting.append(window)
        self._first_frames.append(int(window.frames.numbers[0]))
        # With several threads, batches start small and as many windows again are held back, to be shared out at the
        # end. So no thread idles for long.
        is_shared = self._threads > 1
        size = min(self._batches + 1, self._batch) if is_shared else self._batch
        if len(self._waiting) >= (2 * size if is_shared and self._batch > 1 else size):
            self._start(size)

    def results(self, is_last: bool = False) -> Iterator[tuple[int, list[Hypothesis]]]:
        """Those that are ready, or at the end all: each window's last frame in the input, and its hypotheses."""
        while is_last and self._waiting:
            self._start(min(-(-len(self._waiting) // max(2 * self._threads - 1, 1)), self._batch))
        while self._started and (is_last or self._started[0].done() or len(self._started) > self._backlog):
            done = self._started.popleft().result()
            self._timings.acoustic += done.seconds
            for result in done.results:
                self._first_frames.popleft()
                yield result

    def _start(self, count: int) -> None:
        windows, self._waiting, self._batches = self._waiting[:count], self._waiting[count:], self._batches + 1
        before, self._has_chosen = self._has_chosen, threading.Event()
        self._started.append(self._pool.submit(functools.partial(self._work, windows, before, self._has_chosen)))

    @contextmanager
    def _in_order(self, before: threading.Event | None, own: threading.Event) -> Iterator[None]:
        if before and not self._decoder.is_language_settled:
            before.wait()
        yield
        own.set()

    def _work(self, windows: list[Window], before: threading.Event | None, own: threading.Event) -> _Done:
        try:
            began, hypotheses = working_time(), self._decoder(windows, self._in_order(before, own))
        finally:
            # After an error too, or the next batch would wait for ever.
            own.set()
        ends = [int(window.frames.numbers[-1]) for window in windows]
        return _Done(list(zip(ends, hypotheses, strict=True)), working_time() - began)
