"""A run's errors: each utterance's alignment, the totals, and the paired test against another run."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...common.errors import require
from ..output.formats import one_line
from .errors import ErrorCounts, Pair, bootstrap_interval, tally

# Fewer utterances than this are too few to resample, so long ones are resampled in blocks.
_ENOUGH_UTTERANCES = 20
_PERMUTATIONS = 9999


@dataclass(frozen=True)
class ScoredUtterance:
    id: str
    # The first one, if it has several.
    speaker: str | None
    # Pairs of a reference word and a recognised one. None is a gap: an insertion has it first, a deletion second.
    alignment: tuple[Pair, ...]
    # For each pair, who spoke by the reference; None where it does not say.
    speakers: tuple[str | None, ...] = field(repr=False)
    # How many blocks it may be cut into. That follows from the reference alone, so all runs agree on it.
    blocks: int = field(default=1, repr=False)

    @cached_property
    def counts(self) -> ErrorCounts:
        return tally(self.alignment)

    def _block_counts(self) -> list[ErrorCounts]:
        words_so_far = np.cumsum([said is not None for said, _ in self.alignment])
        cuts = np.searchsorted(words_so_far, np.arange(1, self.blocks) * self.counts.words // self.blocks, "right")
        return [tally(self.alignment[start:stop]) for start, stop in pairwise([0, *cuts.tolist(), None])]


class Difference(NamedTuple):
    """One run's error rate less another's, in points. With one short utterance there is no interval and no test."""

    points: float
    interval: tuple[float, float] | None
    # The chance of so large a difference, either way, if the two runs were equally good.
    p_value: float | None


@dataclass(frozen=True, repr=False)
class Score:
    utterances: tuple[ScoredUtterance, ...]
    # If so, each "word" is a character, and `wer` is the character error rate.
    characters: bool = False

    def __repr__(self) -> str:
        return f"<Score: {self._rate_name.upper()} {self.wer:.2f} %, {self.counts}>"

    @cached_property
    def counts(self) -> ErrorCounts:
        return sum((utterance.counts for utterance in self.utterances), ErrorCounts())

    @property
    def wer(self) -> float:
        return self.counts.wer

    @cached_property
    def interval(self) -> tuple[float, float] | None:
        """The 95 % bootstrap interval of `wer`."""
        samples = self._samples
        return bootstrap_interval([c.errors for c in samples], [c.words for c in samples]) if samples[1:] else None

    @cached_property
    def speakers(self) -> dict[str, ErrorCounts]:
        """Words of no known speaker count under their utterance's id."""
        pairs: dict[str, list[Pair]] = {u.speaker or u.id: [] for u in self.utterances}
        for utterance in self.utterances:
            for speaker, pair in zip(utterance.speakers, utterance.alignment, strict=True):
                pairs.setdefault(speaker or utterance.id, []).append(pair)
        return {speaker: tally(own) for speaker, own in pairs.items()}

    @property
    def substitutions(self) -> Counter[tuple[str, str]]:
        """How often each reference word became each other word."""
        return Counter((said, heard) for said, heard in self._mistakes if said and heard)

    @property
    def deletions(self) -> Counter[str]:
        return Counter(said for said, heard in self._mistakes if said and not heard)

    @property
    def insertions(self) -> Counter[str]:
        return Counter(heard for said, heard in self._mistakes if heard and not said)

    def against(self, other: "Score") -> Difference:
        """The paired comparison with another run on the same references. Below 0, this one is better."""
        ours, theirs = ([(u.id, u.blocks) for u in score.utterances] for score in (self, other))
        require(
            (ours, self.characters) == (theirs, other.characters),
            "two scores can be compared only if they have the same references and the same unit",
        )
        # A figure in a reference may count as more words in one run than in the other, so the rates are subtracted.
        points = self.wer - other.wer
        if len(self._samples) < 2:
            return Difference(points, None, None)
        scale = max(other.counts.words, 1) / max(self.counts.words, 1)
        extra = [scale * own.errors - base.errors for own, base in zip(self._samples, other._samples, strict=True)]
        return Difference(points, bootstrap_interval(extra, [c.words for c in other._samples]), _sign_flip_test(extra))

    def figures(self) -> dict[str, Any]:
        """For a JSON report."""
        return count_figures(self.counts, self.characters) | {
            f"{self._rate_name}_interval": self.interval,
            "sentences": len(self.utterances),
            "sentence_errors": sum(utterance.counts.errors > 0 for utterance in self.utterances),
            "speakers": {speaker: count_figures(own, self.characters) for speaker, own in self.speakers.items()},
        }

    def figures_against(self, other: "Score") -> dict[str, Any]:
        names = (f"{self._rate_name}_difference", f"{self._rate_name}_difference_interval", "p_value")
        return dict(zip(names, self.against(other), strict=True))

    def aligned_errors(self, label: str = "") -> str:
        """Each utterance that has errors, with wrong words in capitals and gaps as stars. `label` precedes each id."""
        return "".join(_aligned(label + u.id, u.alignment) for u in self.utterances if u.counts.errors)

    @property
    def _rate_name(self) -> str:
        return "cer" if self.characters else "wer"

    @cached_property
    def _mistakes(self) -> list[Pair]:
        return [(said, heard) for utterance in self.utterances for said, heard in utterance.alignment if said != heard]

    @cached_property
    def _samples(self) -> list[ErrorCounts]:
        """What is resampled."""
        if len(self.utterances) >= _ENOUGH_UTTERANCES:
            return [utterance.counts for utterance in self.utterances]
        return [counts for utterance in self.utterances for counts in utterance._block_counts()]


def count_figures(counts: ErrorCounts, characters: bool = False) -> dict[str, Any]:
    names = {"wer": "cer", "words": "characters"} if characters else {}
    return {names.get(name, name): value for name, value in {"wer": counts.wer, **vars(counts)}.items()}


def _sign_flip_test(differences: list[float]) -> float:
    """A paired permutation test: if the runs were equally good, each difference could as well have the other sign."""
    random, totals = np.random.default_rng(0), np.zeros(_PERMUTATIONS)
    for size, count in Counter(map(abs, differences)).items():
        totals += size * (2 * random.binomial(count, 0.5, _PERMUTATIONS) - count)
    as_large = np.count_nonzero(np.abs(totals) >= abs(sum(differences)) - 1e-9)
    return float((as_large + 1) / (_PERMUTATIONS + 1))


def _aligned(name: str, alignment: tuple[Pair, ...]) -> str:
    rows = [["REF:"], ["HYP:"], ["    "]]
    for said, heard in alignment:
        width = max(len((said or "").upper()), len((heard or "").upper()))
        mark = " " if said == heard else "I" if said is None else "D" if heard is None else "S"
        cells = [word if said == heard else (word or "*" * width).upper() for word in (said, heard)]
        for row, cell in zip(rows, [*cells, mark], strict=True):
            row.append(str(cell).ljust(width))
    return "\n".join([f"id: {one_line(name)}", *(" ".join(row).rstrip() for row in rows)]) + "\n\n"
