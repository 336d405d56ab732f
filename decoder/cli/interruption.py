"""Ctrl-C as the end of the input, so that what has been heard is still written."""

import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any, Self

from ...common.arrays import Array


class _Stop(Exception):
    pass


class Interruption:
    """While entered, the first Ctrl-C ends the input, never in the middle of decoding a block. A second one aborts."""

    def __init__(self) -> None:
        self.is_asked = self._has_input = self._is_waiting = False
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._ask) for number in (signal.SIGINT, signal.SIGTERM)}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def _ask(self, *_: object) -> None:
        if self.is_asked or not self._has_input:
            raise KeyboardInterrupt
        self.is_asked = True
        if self._is_waiting:
            raise _Stop

    def guard(
        self, blocks: Iterator[Array], may_stall: bool, drain: Callable[[], None] | None = None
    ) -> Iterator[Array]:
        """A read that `may_stall` is broken off. `drain` stops a source that has more blocks in store."""
        self._has_input = True
        return self._until_asked(blocks, may_stall, drain)

    def _until_asked(
        self, blocks: Iterator[Array], may_stall: bool, drain: Callable[[], None] | None
    ) -> Iterator[Array]:
        try:
            while not self.is_asked:
                self._is_waiting = may_stall
                block = next(blocks)
                self._is_waiting = False
                yield block
        except (_Stop, StopIteration):
            return
        finally:
            self._is_waiting = False
        if drain:
            drain()
            yield from blocks
