"""A set's features and words, found once for all rounds of training. They wait on disk, so memory stays small."""

import pickle
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import IO, Self

from ...common.errors import LexitreeError, blaming, muted_warnings
from ..alignment.forcing import Forcer, Stretch
from ..evaluation.utterance import Utterance

# About 30 hours. What does not fit here, or on the disk, is found again in each round.
_MOST_BYTES = 2 << 30


class ForcedSet:
    """Any number of threads may ask it for stretches."""

    def __init__(self, utterances: Sequence[Utterance], forcer: Forcer) -> None:
        self._utterances, self._forcer = utterances, forcer
        self._reasons: dict[int, str] = {}
        self._file: IO[bytes] | None = None
        # Where each utterance is in the file, and its size.
        self._places: dict[int, tuple[int, int]] = {}
        self._size, self._lock = 0, threading.Lock()

    def __enter__(self) -> Self:
        with suppress(OSError):
            self._file = tempfile.TemporaryFile(buffering=0)
        return self

    def __exit__(self, *error: object) -> None:
        with self._lock:
            if self._file:
                self._file.close()
            self._file = None

    @property
    def skipped(self) -> dict[str, str]:
        """The utterances that could not be aligned, by id, and why."""
        return {self._utterances[number].id: why for number, why in sorted(self._reasons.items())}

    def usable(self) -> list[int]:
        """The numbers of the others."""
        return [number for number in range(len(self._utterances)) if number not in self._reasons]

    def stretches(self, number: int) -> list[Stretch]:
        """None at all, if the utterance is skipped."""
        if stored := self._read(number):
            return pickle.loads(stored)
        utterance = self._utterances[number]
        try:
            with muted_warnings(), blaming(utterance.audio):
                stretches = self._forcer(utterance.audio, utterance.text or "").stretches
        except LexitreeError as error:
            self._reasons[number] = str(error)
            return []
        self._write(number, pickle.dumps(stretches))
        return stretches

    def _read(self, number: int) -> bytes | None:
        with self._lock:
            if self._file is None or number not in self._places:
                return None
            start, size = self._places[number]
            self._file.seek(start)
            return self._file.read(size)

    def _write(self, number: int, data: bytes) -> None:
        with self._lock, suppress(OSError):
            if self._file and self._size + len(data) <= _MOST_BYTES:
                self._file.seek(self._size)
                if self._file.write(data) == len(data):
                    self._places[number], self._size = (self._size, len(data)), self._size + len(data)
