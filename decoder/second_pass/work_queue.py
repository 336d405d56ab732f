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
        self._batches = 0

    def add(self, window: Window) -> None:
        self._waiting.append(window)
        # With several threads, batches start small and as many windows again are held back, to be shared out at the
        # end. So no thread idles for long, nor waits long for the first window to settle the language.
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
            yield from done.results
        if is_last and self._pool:
            self._pool.shutdown()

    def _start(self, count: int) -> None:
        windows, self._waiting, self._batches = self._waiting[:count], self._waiting[count:], self._batches + 1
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
