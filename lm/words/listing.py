"""A dictionary file, indexed once and cached, so that looking up a few words does not parse them all."""

import bisect
import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...common import cache
from ...common.arrays import Array, offsets
from ...common.files import DEFAULT_MODEL, PathLike, decode_text
from ...common.progress import Progress
from ..source_file import SourceFile
from .dictionary import Dictionary, Entries, dictionary_path, fold, parse_dictionary

if TYPE_CHECKING:
    from .guesser import Guesser


class Listing:
    """Entries in the file's own phones."""

    def __init__(self, name: PathLike, progress: Progress | None = None) -> None:
        """`progress` follows the learning of the guesser, which by default is logged."""
        self.name, self._progress = name, progress
        self._file = SourceFile(dictionary_path(name), is_installed=name == DEFAULT_MODEL)
        self.digest = self._file.digest

    def __len__(self) -> int:
        return len(self._folded)

    def parse(self) -> Entries:
        return parse_dictionary(decode_text(self._file.content, self.name), self.name)

    def entries(self, word: str) -> Entries:
        """Those for the word in any case."""
        key = fold(word)
        place = bisect.bisect_left(self._folded, key)
        if self._folded[place : place + 1] != [key]:
            return []
        start, stop = self._index["first_byte"][place : place + 2]
        return list(_entries_in(self._index["lines"][start:stop]))

    def every_entry(self) -> Iterator[tuple[str, list[str]]]:
        return _entries_in(self._index["lines"])

    @property
    def phones(self) -> list[str]:
        return cache.unpack_strings(self._index["phones"])

    def misfit(self, phones: Sequence[str]) -> tuple[float, str]:
        """The share of the entries that a model with these `phones` cannot say, and a summary of them."""
        if set(self.phones) <= set(phones):
            return 0.0, ""

        def count() -> dict[str, Array]:
            entries = self.parse()
            whole = Dictionary(entries, phones)
            return {
                "share": np.array([whole.dropped / len(entries)]),
                "why": cache.pack_strings([whole.phone_problem()]),
            }

        counted = cache.cached(count, [self.digest, tuple(phones)])
        return float(counted["share"][0]), cache.unpack_strings(counted["why"])[0]

    @functools.cached_property
    def guesser(self) -> "Guesser":
        from .guesser import load_guesser

        return load_guesser(self.digest, self.parse, self._progress)

    @functools.cached_property
    def _folded(self) -> list[str]:
        return cache.unpack_strings(self._index["folded"])

    @functools.cached_property
    def _index(self) -> dict[str, Array]:
        def build() -> dict[str, Array]:
            lines, phones = defaultdict[str, bytearray](bytearray), set[str]()
            for word, spoken in self.parse():
                lines[fold(word)] += f"{word} {' '.join(spoken)}\n".encode()
                phones.update(spoken)
            folded = sorted(lines)
            return {
                "folded": cache.pack_strings(folded),
                "first_byte": offsets([len(lines[key]) for key in folded]),
                "lines": np.frombuffer(b"".join(lines[key] for key in folded), np.uint8),
                "phones": cache.pack_strings(sorted(phones)),
            }

        return cache.cached(build, [self.digest])


def _entries_in(lines: Array) -> Iterator[tuple[str, list[str]]]:
    for line in cache.unpack_strings(lines):
        spelling, *phones = line.split(" ")
        yield spelling, phones
