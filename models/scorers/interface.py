"""What a scorer is."""

import inspect
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import TypeAlias

import numpy as np

from ...common.arrays import Array, aligned_zeros, frozen
from ...common.errors import ConfigError
from ..mixtures import Mixtures, Tying

# Fills `out`, [frames, width], with the log likelihoods of float32 `features`, [frames, dimensions].
# A frame's scores do not depend on which frames come with it.
ScoreBlock: TypeAlias = Callable[[Array, Array], None]
# The Gaussians of a shared codebook that enter each sum, unless a config says otherwise.
TOP_N = 4


class Scorer(ABC):
    """Immutable, and shared between threads. All that changes lives in what `start` returns."""

    # [senones]: where each senone's score stands in a row. Kernels choose the order that suits them.
    columns: Array
    # The length of a row.
    width: int
    # A row's elements, and the log likelihood that a 1 among them stands for.
    row_type: type = np.float32
    unit = 1.0
    # The size in memory of the read-only arrays that the kernels read. All threads share them.
    model_bytes: int
    # What the search's default `min_hmms` is multiplied by.
    min_hmms_share = 1.0

    @abstractmethod
    def __init__(self, tying: Tying, parameters: Mapping[str, Array], top_n: int = 0) -> None:
        """Validate `parameters` and lay them out. A `top_n` above 0 keeps only a codebook's best Gaussians."""

    @classmethod
    @abstractmethod
    def expand(cls, tying: Tying, parameters: Mapping[str, Array]) -> Mixtures:
        """The plain Gaussians that `parameters` stand for, after validating them. Scoring never uses this."""

    @classmethod
    def validate(cls, tying: Tying, parameters: Mapping[str, Array]) -> None:
        """Raise `LexitreeError` unless `parameters` are safe for the kernels."""
        cls.expand(tying, parameters)

    @classmethod
    def integer_form(cls, tying: Tying, parameters: Mapping[str, Array], top_n: int) -> "type[Scorer] | None":
        """A quicker scorer of the same parameters, if one suits them. Decoding prefers it."""
        return None

    @abstractmethod
    def start(self) -> ScoreBlock:
        """A scoring function for one thread. Its closure holds all the scratch memory that it uses."""

    @property
    def scratch_bytes(self) -> int:
        """What each thread adds to `model_bytes`."""
        return scratch_bytes_of(self.start())

    def statistics(self) -> dict[str, float]:
        """Figures particular to the method, over all frames scored so far."""
        return {}

    def score(self, features: Array) -> Array:
        """[frames, senones], for analysis and tests. The search reads rows in place instead."""
        out = aligned_zeros((len(features), self.width), self.row_type)
        self.start()(frozen(features, np.float32), out)
        return out[:, self.columns] * np.float32(self.unit)


def _arrays_in(item: object) -> Iterator[Array]:
    if inspect.isfunction(item):
        item = [cell.cell_contents for cell in item.__closure__ or ()]
    if isinstance(item, np.ndarray):
        yield item
    elif isinstance(item, tuple | list):
        for member in item:
            yield from _arrays_in(member)


def array_bytes(*items: object) -> int:
    """The size of all arrays among `items`, which may be nested in tuples and lists."""
    return sum(array.nbytes for array in _arrays_in(items))


def scratch_bytes_of(function: Callable[..., None]) -> int:
    """The size of the writable arrays in a closure, and in those that it holds. Shared arrays are all frozen."""
    return sum({array.ctypes.data: array.nbytes for array in _arrays_in(function) if array.flags.writeable}.values())


class Tally:
    """Counts of work done, which all of a scorer's threads add to."""

    def __init__(self) -> None:
        self._lock, self._frames = threading.Lock(), 0
        self._totals: dict[str, float] = {}

    def add(self, frames: int, **counts: float) -> None:
        with self._lock:
            self._frames += frames
            for name, count in counts.items():
                self._totals[name] = self._totals.get(name, 0) + float(count)

    def per_frame(self, name: str) -> float:
        return self._totals.get(name, 0) / max(self._frames, 1)


def refuse_top_n(top_n: int) -> None:
    if top_n:
        raise ConfigError("on a continuous model, only the baseline scorer takes 'top_n'; set it to 0")
