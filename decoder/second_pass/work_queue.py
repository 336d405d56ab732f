"""Windows waiting for Whisper. Their results come back in order, and do not depend on timing or on the threads."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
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


class WindowQueue:
    """With no `threads`, the caller's thread does the work. It waits while over `backlog` batches are undone."""

    def __init__(self, decoder: WindowDecoder, batch: int, threads: int, backlog: int, timings: Timings) -> None:
        self._decoder, self._batch, self._backlog, self._timings = decoder, batch, backlog, timings
        self._threads, self._pool = threads, ThreadPoolExecutor(threads, "whisper") if threads else None
        self._waiting: list[Window] = []
        self._started = deque[Future[_Done]]()
        self._is_first = True

    def add(self, window: Window) -> None:
        self._waiting.append(window)
        # The first window goes alone. It usually settles the language, for which other threads would wait.
        if len(self._waiting) >= self._batch or (self._is_first and self._pool):
            self._start(len(self._waiting))

    def results(self, is_last: bool = False) -> Iterator[tuple[int, list[Hypothesis]]]:
        """Those that are ready, or at the end all: each window's last frame in the input, and its hypotheses."""
        for threads in range(self._threads or 1, 0, -1):
            if is_last and self._waiting:
                self._start(-(-len(self._waiting) // threads))
        while self._started and (is_last or self._started[0].done() or len(self._started) > self._backlog):
            done = self._started.popleft().result()
            self._timings.acoustic += done.seconds
            yield from done.results
        if is_last and self._pool:
            self._pool.shutdown()

    def _start(self, count: int) -> None:
        windows, self._waiting, self._is_first = self._waiting[:count], self._waiting[count:], False
        if self._pool:
            self._started.append(self._pool.submit(self._work, windows, self._started[-1] if self._started else None))
        else:
            self._started.append(Future())
            self._started[-1].set_result(self._work(windows, None))

    def _work(self, windows: list[Window], before: Future[_Done] | None) -> _Done:
        if before and not self._decoder.is_language_settled:
            wait([before])
        began, hypotheses = working_time(), self._decoder(windows)
        ends = [int(window.frames.numbers[-1]) for window in windows]
        return _Done(list(zip(ends, hypotheses, strict=True)), working_time() - began)
