"""Everything on stderr: messages, progress and the live status line."""

import itertools
import logging
import math
import os
import re
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ...common.errors import log
from ...common.progress import Progress

_QUIET_PROGRESS_SECONDS = 10
# Shorter one-time work is not shown, and steps that are closer than this count as one piece of work.
_NOTICEABLE_SECONDS, _TICK_SECONDS = 1.0, 0.2
_REDRAW_SECONDS = 0.1
# What is true of one file of a corpus in this way is usually true of all.
_CORPUS_WARNING = re.compile(r"(.*): ([^:]*; expect [^:]*more errors[^:]*)", re.DOTALL)
_METER_CELLS, _METER_DECIBELS = 10, 60


def _show(text: str) -> None:
    """A closed or full stderr loses the message, and must not stop the work."""
    with suppress(OSError):
        print(text, end="", file=sys.stderr, flush=True)


def _clear_line() -> str:
    # A Windows console shows escape sequences as text, unless a program has switched them on.
    return "\r" + " " * (shutil.get_terminal_size().columns - 1) + "\r" if sys.platform == "win32" else "\r\x1b[K"


def _printable(text: str) -> str:
    """Messages quote users' files, which must neither break the line nor steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def be_quiet() -> None:
    """From now on, show only warnings and errors."""
    log.setLevel(logging.WARNING)


def _owns_terminal() -> bool:
    """A progress bar takes stderr over while it shows."""
    return sys.stderr.isatty() and sys.stderr is sys.__stderr__


class StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        clear = _clear_line() if _owns_terminal() else ""
        _show(clear + label + _printable(record.getMessage()) + "\n")


@contextmanager
def counted_warnings() -> Iterator[None]:
    """Hold back the warnings that a whole corpus would repeat, and give each once at the end, with a count."""
    sources: dict[str, dict[str, None]] = {}

    def is_for_now(record: logging.LogRecord) -> bool:
        # A forked worker's warnings are counted when they reach the parent.
        if match := os.getpid() == process and _CORPUS_WARNING.fullmatch(record.getMessage()):
            sources.setdefault(match[2], {})[match[1]] = None
        return not match

    process = os.getpid()
    log.addFilter(is_for_now)
    try:
        yield
    finally:
        log.removeFilter(is_for_now)
        for warning, (first, *others) in sources.items():
            log.warning("%s: %s", f"{1 + len(others)} files, such as {first}" if others else first, warning)


class PreparationDisplay:
    """Shows that a first run is at work: in one line that is rewritten on a terminal, and elsewhere now and then."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._step: str | None = None
        self._is_ticking = self._is_drawn = False
        self._changed = 0.0
        self._ticker: threading.Thread | None = None
        self._stop = threading.Event()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(before=self._end_ticker)

    def _end_ticker(self) -> None:
        """A fork beside a thread copies any lock that the thread holds."""
        if self._ticker:
            self._stop.set()
            self._ticker.join()
            self._stop.clear()
            self._ticker, self._is_ticking = None, False

    def __call__(self, step: str | None) -> None:
        with self._lock:
            self._step, self._changed = step, time.monotonic()
            if step is None and self._is_drawn:
                self._draw("")
            if step and not self._is_ticking and log.isEnabledFor(logging.INFO):
                self._is_ticking = True
                self._ticker = threading.Thread(target=self._tick, daemon=True)
                self._ticker.start()

    def _tick(self) -> None:
        began = reported = time.monotonic()
        for spinner in itertools.cycle("|/-\\"):
            if self._stop.wait(_TICK_SECONDS):
                return
            with self._lock:
                now = time.monotonic()
                if self._step is None:
                    if now - self._changed > _NOTICEABLE_SECONDS:
                        self._is_ticking = False
                        return
                elif _owns_terminal():
                    if now - began > _NOTICEABLE_SECONDS:
                        self._draw(f"{spinner} first run, {now - began:.0f} s: {self._step}")
                elif not sys.stderr.isatty() and now - reported > _QUIET_PROGRESS_SECONDS:
                    reported = now
                    log.info("first run, %.0f s: %s", now - began, self._step)

    def _draw(self, line: str) -> None:
        self._is_drawn = bool(line)
        _show(_clear_line() + line[: shutil.get_terminal_size().columns - 1])


@contextmanager
def progress_display(bar: bool = True) -> Iterator[Progress]:
    """A bar on a terminal; elsewhere, a line for each stage and then one now and then."""
    if not (bar and sys.stderr.isatty() and log.isEnabledFor(logging.INFO)):
        last_stage, last_time = "", 0.0

        def report(stage: str, done: int, total: int) -> None:
            nonlocal last_stage, last_time
            if bar and (stage != last_stage or time.monotonic() - last_time > _QUIET_PROGRESS_SECONDS):
                last_stage, last_time = stage, time.monotonic()
                log.info("%s: %d of %d", stage, done, total)

        yield report
        return

    import rich.console
    import rich.progress

    columns = (*rich.progress.Progress.get_default_columns(), rich.progress.MofNCompleteColumn())
    console = rich.console.Console(stderr=True)
    # It is drawn by its callers, and not by a thread of its own, beside which workers could not be forked.
    with rich.progress.Progress(
        *columns, console=console, transient=True, auto_refresh=False, redirect_stdout=sys.stdout.isatty()
    ) as display:
        task, drawn_stage, drawn = display.add_task(""), "", 0.0

        def draw(stage: str, done: int, total: int) -> None:
            nonlocal drawn_stage, drawn
            is_due = stage != drawn_stage or time.monotonic() - drawn > _REDRAW_SECONDS
            display.update(task, description=stage, completed=done, total=total, refresh=is_due)
            if is_due:
                drawn_stage, drawn = stage, time.monotonic()

        yield draw


class StatusLine:
    """A level meter and the partial text, rewritten in place. It shows only on a terminal."""

    def __init__(self) -> None:
        self.is_visible = sys.stderr.isatty()
        self.text = self._drawn = ""
        self._peak = 0.0

    def draw(self, peak: float) -> None:
        self._peak = max(peak, 0.85 * self._peak)
        decibels = 20 * math.log10(max(self._peak, 1e-6))
        cells = min(max(round(_METER_CELLS * (1 + decibels / _METER_DECIBELS)), 0), _METER_CELLS)
        meter = f"[{'#' * cells:{_METER_CELLS}}]{'!' if self._peak >= 0.99 else ' '}"
        room = max(shutil.get_terminal_size().columns - len(meter) - 2, 4)
        self._write(f"{meter} {self.text if len(self.text) <= room else '...' + self.text[3 - room :]}")

    def clear(self) -> None:
        self.text = ""
        self._write("")

    def _write(self, line: str) -> None:
        if self.is_visible and line != self._drawn:
            self._drawn = line
            _show(_clear_line() + _printable(line))
