"""Running work at once, and taking the results in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Item = TypeVar("Item")
Output = TypeVar("Output")
# Items under way or finished but not yet due, for each worker: enough that one long item idles none.
AHEAD = 8


def submit_in_order(
    submit: Callable[[Item], Any], items: Iterable[Item], is_too_many: Callable[[int], bool]
) -> Iterator[tuple[Item, Any]]:
    """Each item with the future that `submit` makes of it, once that is done or too many are under way."""
    pending = deque[tuple[Item, Any]]()
    for item in items:
        pending.append((item, submit(item)))
        while pending and (pending[0][1].done() or is_too_many(len(pending))):
            yield pending.popleft()
    while pending:
        yield pending.popleft()


def in_parallel(work: Callable[[Item], Output], items: Iterable[Item], threads: int) -> Iterator[Output]:
    """`map` on threads, in order. The kernels release the GIL."""
    if threads == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        for _, future in submit_in_order(
            lambda item: pool.submit(work, item), items, lambda count: count > AHEAD * threads
        ):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
