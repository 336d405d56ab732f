"""Results as text. Words and ids stay text in every format, whatever characters they hold."""

import json
import os
import re
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from ..alignment.results import Alignment
from ..results import AlignedWord, Final, Transcript
from .subtitles import SUBTITLES as SUBTITLES
from .subtitles import SubtitleOptions, cue_text, header, make_cues

if TYPE_CHECKING:
    from ..lattice.public import Alternative

FORMATS = ("text", "json", "ctm", "trn", "srt", "vtt")
_SUFFIX_FORMATS = {f".{kind}": kind for kind in (*FORMATS, "textgrid")} | {".jsonl": "json", ".txt": "text"}


def format_for(path: str | None, known: Sequence[str] = FORMATS) -> str | None:
    """The format that a file's suffix stands for, if it is one of those `known`."""
    kind = _SUFFIX_FORMATS.get(os.path.splitext((path or "").lower().removesuffix(".gz"))[1])
    return kind if kind in known else None


def one_field(name: str) -> str:
    """For formats whose fields end at white space or a bracket."""
    return re.sub(r"[\s()]|^;", "_", name)


def one_line(name: str) -> str:
    """For formats whose fields end at a tab or a line end."""
    return re.sub(r"[^\S ]", " ", name)


def _distinct_labels(names: Iterable[str], label_of: Callable[[str], str]) -> dict[str, str]:
    """A name that needs no change keeps its spelling. Another that would come out the same gets a number."""
    labels = {name: label_of(name) for name in names}
    taken = {name for name, label in labels.items() if label == name}
    for name in sorted(labels.keys() - taken):
        plain, number = labels[name], 1
        while labels[name] in taken:
            number += 1
            labels[name] = f"{plain}~{number}"
        taken.add(labels[name])
    return labels


class Formatter:
    """Formats the results of one output file, in order."""

    def __init__(
        self, kind: str, show_ids: bool = False, names: Iterable[str] = (), subtitles: SubtitleOptions | None = None
    ) -> None:
        """`names` are the ids to come, which then stay distinct even where the format cannot hold them as they are."""
        self._kind, self._show_ids = kind, show_ids
        self._labels = {} if kind == "json" else _distinct_labels(names, one_line if kind == "text" else one_field)
        self._subtitles, self._cues, self._reached = subtitles or SubtitleOptions(), 0, 0.0

    def order(self, names: Sequence[str], channels: Sequence[int | None]) -> list[int]:
        """The order in which to write the results with these ids. sclite needs a CTM sorted by id and channel."""
        if self._kind != "ctm":
            return list(range(len(names)))
        keys = [(self._labels.get(name, name), str(n or 1)) for name, n in zip(names, channels, strict=True)]
        return sorted(range(len(names)), key=keys.__getitem__)

    def header(self) -> str:
        return header(self._kind)

    def __call__(
        self,
        name: str,
        result: Transcript | Final,
        alternatives: "Sequence[Alternative]" = (),
        channel: int | None = None,
    ) -> str:
        name = self._labels.get(name, name)
        if self._kind == "text":
            label = one_line(name) + "\t" if self._show_ids else ""
            return "".join(f"{label}{a.text}\t{a.score:.2f}\n" for a in alternatives) or f"{label}{result.text}\n"
        if self._kind == "json":
            fields = _json_object(name, result, alternatives) | ({"channel": channel} if channel else {})
            # JSON allows these line ends as they are, but readers of lines would split at them.
            line = json.dumps(fields, ensure_ascii=False)
            return re.sub("[\x85\u2028\u2029]", lambda match: f"\\u{ord(match[0]):04x}", line) + "\n"
        if self._kind == "trn":
            return f"{result.text} ({one_field(name)})\n".lstrip(" ")
        if self._kind == "ctm":
            return "".join(ctm_line(name, w.word, w.start, w.end, w.confidence, channel) for w in result.words)
        cues, first = make_cues(result.words, self._subtitles, self._reached), self._cues + 1
        self._cues, self._reached = self._cues + len(cues), cues[-1].end if cues else self._reached
        return "".join(cue_text(cue, number, self._kind) for number, cue in enumerate(cues, first))


def ctm_line(name: str, label: str, start: float, end: float, confidence: float, channel: int | None = None) -> str:
    return f"{one_field(name)} {channel or 1} {start:.2f} {end - start:.2f} {label} {confidence:.3f}\n"


def _json_object(name: str, result: Transcript | Final, alternatives: "Sequence[Alternative]") -> dict[str, Any]:
    words = [
        {"word": word.word, "start": word.start, "end": word.end, "confidence": word.confidence}
        | ({"written": word.written, "spoken": word.spoken} if isinstance(word, AlignedWord) else {})
        | ({"phones": [{"phone": p.phone, "start": p.start, "end": p.end} for p in word.phones]} if word.phones else {})
        for word in result.words
    ]
    extras = {"rejected": result.rejected, "tags": result.tags, "nbest": [vars(a) for a in alternatives]}
    if isinstance(result, Alignment):
        extras |= {"written": result.written, "passed_over": [{"start": a, "end": b} for a, b in result.passed_over]}
    return {"id": name, "text": result.text, "words": words} | {key: value for key, value in extras.items() if value}


def textgrid(transcript: Transcript) -> str:
    """Praat's long text format, with a tier of words and one of phones."""
    end = transcript.audio_seconds
    tiers = {
        "words": [(word.start, word.end, word.word) for word in transcript.words],
        "phones": [(phone.start, phone.end, phone.phone) for word in transcript.words for phone in word.phones],
    }
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", "xmin = 0", f"xmax = {end}"]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, labelled) in enumerate(tiers.items(), 1):
        # Praat wants no gaps, so pauses are intervals with no text.
        intervals, reached = [], 0.0
        for start, stop, label in [*labelled, (end, end, "")]:
            intervals += [
                interval for interval in ((reached, start, ""), (start, stop, label)) if interval[0] < interval[1]
            ]
            reached = stop
        lines += [f"    item [{number}]:", '        class = "IntervalTier"', f'        name = "{name}"']
        lines += ["        xmin = 0", f"        xmax = {end}", f"        intervals: size = {len(intervals)}"]
        for place, (start, stop, label) in enumerate(intervals, 1):
            quoted = label.replace('"', '""')
            lines += [f"        intervals [{place}]:", f"            xmin = {start}", f"            xmax = {stop}"]
            lines.append(f'            text = "{quoted}"')
    return "\n".join(lines) + "\n"
