"""Totals over a run: speed, and errors where there are references."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from ...lm.words.text import normalise
from ..recognizer import Recognizer
from ..results import Timings, Transcript, text_of
from .errors import ErrorCounts
from .normalising import scored_words
from .scores import Score, ScoredUtterance, count_figures
from .scoring import Turn, score_utterance
from .utterance import Utterance

# A file is unsure if it has at least so many words, and their mean confidence is below this.
_ENOUGH_WORDS, _UNSURE = 30, 0.78


class Report:
    def __init__(self, recognizer: Recognizer, load_seconds: float, has_transform: bool = False) -> None:
        self._recognizer, self._load_seconds, self._has_transform = recognizer, load_seconds, has_transform
        self._timings, self._audio_seconds, self._utterances = Timings(), 0.0, 0
        self._unsure_seconds, self._languages = 0.0, Counter[str]()
        self.failures: list[dict[str, str]] = []
        # For each utterance with a reference.
        self._scored: list[ScoredUtterance] = []
        self._keywords = {phrase: Counter[str]() for phrase in recognizer.keywords}

    def add(self, utterance: Utterance, transcript: Transcript, error: str = "") -> None:
        """A failed utterance has no words, so its reference counts as deletions."""
        self._timings.add(transcript.timings)
        self._audio_seconds += transcript.audio_seconds
        self._utterances += 1
        self._languages.update(filter(None, [transcript.language]))
        confidences = [word.confidence for word in transcript.words]
        if len(confidences) >= _ENOUGH_WORDS and sum(confidences) < _UNSURE * len(confidences):
            self._unsure_seconds += transcript.audio_seconds
        if error:
            self.failures.append({"id": utterance.id, "error": error})
        if utterance.text is None:
            return
        words = transcript.words if transcript.spoken is None else transcript.spoken
        turns = [Turn(utterance.text, utterance.speaker)], [Turn(text_of(words))]
        scored = score_utterance(utterance.id, *turns, language=transcript.language)
        self._scored.append(scored)
        said = [word for word, _ in scored.alignment if word]
        for phrase, counts in self._keywords.items():
            wanted = scored_words(phrase, said)
            times = sum(said[at : at + len(wanted)] == wanted for at in range(len(said)))
            found = sum(word.word == phrase for word in words)
            counts.update(said=times, misses=max(times - found, 0), false_alarms=max(found - times, 0))

    @property
    def was_often_unsure(self) -> bool:
        """Whether a fifth of the audio was in files with many uncertain words."""
        return 5 * self._unsure_seconds > self._audio_seconds

    @property
    def score(self) -> Score:
        return Score(tuple(self._scored))

    def figures(self) -> dict[str, Any]:
        """What `--report` writes; `docs/command-line.md` lists the keys."""
        scored_by = self._recognizer.scored_by(has_transform=self._has_transform)
        figures = {
            "version": 1,
            "utterances": self._utterances,
            "failures": self.failures,
            "audio_seconds": self._audio_seconds,
            "rtf": self._timings.total / self._audio_seconds if self._audio_seconds else 0.0,
            "load_seconds": self._load_seconds,
            "stage_seconds": vars(self._timings),
            "scored_by": {part.role: {"name": part.name, "bytes": part.bytes} for part in scored_by.parts},
            "adaptation": "transform" if self._has_transform else "unsupervised" if self._recognizer.adapts else None,
            "model_bytes": scored_by.model_bytes,
            "scratch_bytes": scored_by.scratch_bytes,
            "scorer": self._recognizer.scorer_statistics(),
        }
        if self._languages:
            figures["languages"] = dict(self._languages.most_common())
        if not self._scored:
            return figures | dict.fromkeys(count_figures(ErrorCounts()))
        if self._keywords:
            figures["keywords"] = {phrase: dict(counts) for phrase, counts in self._keywords.items()}
        score = self.score
        return figures | score.figures() | {"oov_rate": 100 * self._unknown_words() / max(score.counts.words, 1)}

    def _unknown_words(self) -> int:
        vocabulary = self._recognizer.vocabulary
        # A model that lists no words can write any.
        if not vocabulary and not self._recognizer.abilities.lattices:
            return 0
        said = [word for utterance in self._scored for word, _ in utterance.alignment if word]
        unknown = set(said) - {word.lower() for word in vocabulary}
        if unknown:
            unknown -= set(normalise(" ".join(word for word in vocabulary if not word.isalpha())))
        return sum(word in unknown for word in said)


def scorer_and_network(figures: Mapping[str, Any]) -> tuple[str, str]:
    """Their short names, from a report. Each is empty if the run had none."""
    scorer, network = (figures["scored_by"].get(role, {}).get("name", "") for role in ("scorer", "network"))
    scorer += {"transform": " with transform", "unsupervised": " with adaptation"}.get(figures["adaptation"], "")
    return scorer, re.sub(r"^hf:|@[0-9a-f]{40}$", "", network)


def summary_line(figures: dict[str, Any]) -> str:
    line = f"RTF {figures['rtf']:.4f} on {figures['audio_seconds']:.1f} s of audio"
    if figures["wer"] is not None:
        line += f"; WER {figures['wer']:.2f}%"
        if figures["wer_interval"]:
            line += " [{:.1f}, {:.1f}]".format(*figures["wer_interval"])
        line += " ({substitutions} sub, {deletions} del, {insertions} ins in {words} words".format(**figures)
        line += f"; OOV {figures['oov_rate']:.1f}%)"
    if "keywords" in figures:
        said, misses, alarms = (
            sum(counts[key] for counts in figures["keywords"].values()) for key in ("said", "misses", "false_alarms")
        )
        line += f"; missed {misses} of {said} keywords, with {alarms} false alarm(s)"
    if "languages" in figures:
        line += f"; language: {', '.join(figures['languages'])}"
    scorer, network = scorer_and_network(figures)
    line += "; " + ", ".join(filter(None, [scorer and f"scorer: {scorer}", network and f"network: {network}"]))
    line += f" ({figures['model_bytes'] / 1e6:.1f} MB)"
    return line + (f"; {len(figures['failures'])} of {figures['utterances']} failed" if figures["failures"] else "")
