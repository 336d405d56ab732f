"""One run at a time on an output that grows, as two would lose each other's lines."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import click

from ...common import cache
from ...common.errors import LexitreeError
from ...common.files import is_stream


def reserve(output: str | None) -> None:
    """Refuse if another run is writing to `output`; otherwise keep other runs off until this command ends."""
    if output and not is_stream(output):
        click.get_current_context().with_resource(_locked(output))


@contextmanager
def _locked(output: str) -> Iterator[None]:
    # The output itself is replaced when the first result comes, so a hidden file beside it holds the lock.
    target = Path(os.path.realpath(output))
    path = target.parent / f".lexitree-{cache.digest(target.name)[:12]}.lock"
    descriptor = _acquire(path, output)
    try:
        yield
    finally:
        if descriptor is not None:
            # Elsewhere the name goes first, so that no one can lock a file that is about to go.
            if sys.platform == "win32":
                os.close(descriptor)
            with suppress(OSError):
                path.unlink()
            if sys.platform != "win32":
                os.close(descriptor)


def _acquire(path: Path, output: str) -> int | None:
    """None where no lock can be had, as in a read-only folder or on some network drives."""
    while True:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError:
            return None
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EAGAIN):
                return descriptor
            os.close(descriptor)
            raise LexitreeError(f"{output}: another run is writing to it; wait for that, or name another") from None
        # The run before may have ended, and removed the file, since it was opened.
        with suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                return descriptor
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    """The system frees it when this process ends, however that ends. Forked workers do not inherit it."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
