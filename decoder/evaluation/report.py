"""Totals over a run: speed, and errors where there are references."""

from collections import Counter
from typing import Any

from ...lm.words.text import normalise
from ..output.formats import one_line
from ..recognizer import Recognizer
from ..results import Timings, Transcript, text_of
from .errors import ErrorCounts, Pair, align_words, bootstrap_interval, scored_words, tally
from .utterance import Utterance


class Report:
    def __init__(self, recognizer: Recognizer, load_seconds: float) -> None:
        self._recognizer, self._load_seconds = recognizer, load_seconds
        self._timings, self._audio_seconds, self._utterances = Timings(), 0.0, 0
        self.failures: list[dict[str, str]] = []
        # For each utterance with a reference.
        self.scored: list[tuple[Utterance, list[Pair], ErrorCounts]] = []
        self._keywords = {phrase: Counter[str]() for phrase in recognizer.keywords}

    def add(self, utterance: Utterance, transcript: Transcript, error: str = "") -> None:
        """A failed utterance has no words, so its reference counts as deletions."""
        self._timings.add(transcript.timings)
        self._audio_seconds += transcript.audio_seconds
        self._utterances += 1
        if error:
            self.failures.append({"id": utterance.id, "error": error})
        if utterance.text is None:
            return
        words = transcript.words if transcript.spoken is None else transcript.spoken
        heard = scored_words(text_of(words), scored_words(utterance.text))
        said = scored_words(utterance.text, heard)
        pairs = align_words(said, heard)
        self.scored.append((utterance, pairs, tally(pairs)))
        for phrase, counts in self._keywords.items():
            wanted = scored_words(phrase, said)
            times = sum(said[at : at + len(wanted)] == wanted for at in range(len(said)))
            found = sum(word.word == phrase for word in words)
            counts.update(said=times, misses=max(times - found, 0), false_alarms=max(found - times, 0))

    def figures(self) -> dict[str, Any]:
        """What `--report` writes; `docs/command-line.md` lists the keys."""
        figures = {
            "version": 1,
            "utterances": self._utterances,
            "failures": self.failures,
            "audio_seconds": self._audio_seconds,
            "rtf": self._timings.total / self._audio_seconds if self._audio_seconds else 0.0,
            "load_seconds": self._load_seconds,
            "stage_seconds": vars(self._timings),
            "model_bytes": self._recognizer.model_bytes,
            "scratch_bytes": self._recognizer.scratch_bytes,
            "scorer": self._recognizer.scorer_statistics(),
        }
        if self._keywords and self.scored:
            figures["keywords"] = {phrase: dict(counts) for phrase, counts in self._keywords.items()}
        if not self.scored:
            return figures | dict.fromkeys(_count_figures(ErrorCounts()))
        counts = [own for _, _, own in self.scored]
        speakers: dict[str, ErrorCounts] = {}
        for utterance, _, own in self.scored:
            speakers[utterance.speaker] = speakers.get(utterance.speaker, ErrorCounts()) + own
        total = sum(counts, ErrorCounts())
        interval = (
            bootstrap_interval([c.errors for c in counts], [c.words for c in counts]) if len(counts) > 1 else None
        )
        return (
            figures
            | _count_figures(total)
            | {
                "wer_interval": interval,
                "sentences": len(counts),
                "sentence_errors": sum(own.errors > 0 for own in counts),
                "oov_rate": 100 * self._unknown_words() / max(total.words, 1),
                "speakers": {speaker: _count_figures(own) for speaker, own in speakers.items()},
            }
        )

    def _unknown_words(self) -> int:
        vocabulary = self._recognizer.vocabulary
        said = [word for _, pairs, _ in self.scored for word, _ in pairs if word]
        unknown = set(said) - {word.lower() for word in vocabulary}
        if unknown:
            unknown -= set(normalise(" ".join(word for word in vocabulary if not word.isalpha())))
        return sum(word in unknown for word in said)

    def aligned_errors(self) -> str:
        """Each utterance that has errors, with wrong words in capitals and gaps as stars."""
        blocks = []
        for utterance, pairs, counts in self.scored:
            if not counts.errors:
                continue
            rows = [["REF:"], ["HYP:"], ["    "]]
            for said, heard in pairs:
                width = max(len((said or "").upper()), len((heard or "").upper()))
                mark = " " if said == heard else "I" if said is None else "D" if heard is None else "S"
                cells = [word if said == heard else (word or "*" * width).upper() for word in (said, heard)]
                for row, cell in zip(rows, [*cells, mark], strict=True):
                    row.append(str(cell).ljust(width))
            blocks.append(
                "\n".join([f"id: {one_line(utterance.id)}", *(" ".join(row).rstrip() for row in rows)]) + "\n\n"
            )
        return "".join(blocks)


def _count_figures(counts: ErrorCounts) -> dict[str, Any]:
    return {"wer": counts.wer, **vars(counts)}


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
    return line + (f"; {len(figures['failures'])} of {figures['utterances']} failed" if figures["failures"] else "")
