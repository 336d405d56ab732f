"""Running work in forked copies of this process, which share its memory but not its interpreter lock."""

import logging
import os
import pickle
import signal
import traceback
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, NamedTuple, NoReturn, TypeVar

from .errors import LexitreeError, log
from .parallel import AHEAD
from .progress import preparation_watchers

Item = TypeVar("Item")
Output = TypeVar("Output")
# Workers take the numbers of items from one pipe. All those that wait fit in its smallest buffer, of one page.
_NUMBER_BYTES, _MOST_WAITING = 4, 1024


class _Outcome(NamedTuple):
    number: int
    output: Any
    error: Exception | None
    # Levels and texts. Only the parent writes, as it may be showing progress.
    messages: list[tuple[int, str]]


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.messages: list[tuple[int, str]] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append((record.levelno, record.getMessage()))


def in_processes(work: Callable[[Item], Output], items: Sequence[Item], count: int) -> Iterator[Output]:
    """`map` in `count` processes, in order. Outputs must pickle, and whatever else `work` changes is lost."""
    take, give = os.pipe()
    workers: dict[Any, int] = {}
    try:
        for _ in range(count):
            receiver, sender = Pipe(duplex=False)
            if not (process := os.fork()):
                _serve(work, items, take, sender, [give, *(other.fileno() for other in (receiver, *workers))])
            workers[receiver] = process
            sender.close()
        given, arrived = 0, dict[int, _Outcome]()
        for due in range(len(items)):
            while given < min(due + min(AHEAD * count, _MOST_WAITING), len(items)):
                os.write(give, given.to_bytes(_NUMBER_BYTES))
                given += 1
            while due not in arrived:
                arrived |= {outcome.number: outcome for outcome in map(_receive, wait(list(workers)))}
            outcome = arrived.pop(due)
            for level, message in outcome.messages:
                log.log(level, "%s", message)
            if outcome.error:
                raise outcome.error
            yield outcome.output
    finally:
        for process in workers.values():
            os.kill(process, signal.SIGKILL)
        for receiver, process in workers.items():
            os.waitpid(process, 0)
            receiver.close()
        os.close(take)
        os.close(give)


def _receive(receiver: Any) -> _Outcome:
    try:
        return pickle.loads(receiver.recv_bytes())
    except (EOFError, OSError):
        raise LexitreeError("a worker process died, perhaps for lack of memory; try fewer --jobs") from None


def _serve(
    work: Callable[[Item], Any], items: Sequence[Item], take: int, sender: Connection, unused: list[int]
) -> NoReturn:
    """With the parent's ends of the pipes closed here, a worker ends when the parent does, however that ends."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        for descriptor in unused:
            os.close(descriptor)
        collector = _Collector()
        log.handlers, log.propagate = [collector], False
        preparation_watchers.clear()
        while taken := os.read(take, _NUMBER_BYTES):
            number, collector.messages = int.from_bytes(taken), []
            try:
                outcome = _Outcome(number, work(items[number]), None, collector.messages)
            except Exception as error:
                error.add_note(traceback.format_exc())
                outcome = _Outcome(number, None, error, collector.messages)
            sender.send_bytes(pickle.dumps(outcome))
    finally:
        # The buffers and exit handlers are the parent's.
        os._exit(0)
