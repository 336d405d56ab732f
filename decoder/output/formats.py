"""Results as text. Words and ids stay text in every format, whatever characters they hold."""

import html
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from ..results import Final, Transcript, Word, text_of

if TYPE_CHECKING:
    from ..lattice.public import Alternative

FORMATS = ("text", "json", "ctm", "trn", "srt", "vtt")
SUBTITLES = ("srt", "vtt")
_SUFFIX_FORMATS = {f".{kind}": kind for kind in (*FORMATS, "textgrid")} | {".jsonl": "json", ".txt": "text"}
# A subtitle ends at a pause, or before it grows too long to read.
_CUE_PAUSE_SECONDS, _CUE_SECONDS, _CUE_CHARACTERS, _LINE_CHARACTERS = 0.7, 6.0, 80, 42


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

    def __init__(self, kind: str, show_ids: bool = False, names: Iterable[str] = ()) -> None:
        """`names` are the ids to come, which then stay distinct even where the format cannot hold them as they are."""
        self._kind, self._show_ids = kind, show_ids
        self._labels = {} if kind == "json" else _distinct_labels(names, one_line if kind == "text" else one_field)
        self._cues = 0

    def header(self) -> str:
        return "WEBVTT\n\n" if self._kind == "vtt" else ""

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
        return "".join(map(self._cue, _cue_words(result.words)))

    def _cue(self, words: tuple[Word, ...]) -> str:
        self._cues += 1
        times, text = f"{_clock(words[0].start)} --> {_clock(words[-1].end)}", text_of(words)
        if len(text) > _LINE_CHARACTERS and len(words) > 1:
            middle = min(range(1, len(words)), key=lambda at: abs(2 * len(text_of(words[:at])) - len(text)))
            text = f"{text_of(words[:middle])}\n{text_of(words[middle:])}"
        if self._kind == "vtt":
            return f"{times}\n{html.escape(text, quote=False)}\n\n"
        # SubRip has no escapes. A word joiner, which is invisible, keeps players from seeing a tag or an arrow.
        text = re.sub(r"<(?=[/\w])|\{(?=\\)|--(?=>)", lambda match: match[0] + "\u2060", text)
        return f"{self._cues}\n{times.replace('.', ',')}\n{text}\n\n"


def ctm_line(name: str, label: str, start: float, end: float, confidence: float, channel: int | None = None) -> str:
    return f"{one_field(name)} {channel or 1} {start:.2f} {end - start:.2f} {label} {confidence:.3f}\n"


def _json_object(name: str, result: Transcript | Final, alternatives: "Sequence[Alternative]") -> dict[str, Any]:
    words = [
        {"word": word.word, "start": word.start, "end": word.end, "confidence": word.confidence}
        | ({"phones": [{"phone": p.phone, "start": p.start, "end": p.end} for p in word.phones]} if word.phones else {})
        for word in result.words
    ]
    extras = {"rejected": result.rejected, "tags": result.tags, "nbest": [vars(a) for a in alternatives]}
    return {"id": name, "text": result.text, "words": words} | {key: value for key, value in extras.items() if value}


def _cue_words(words: Sequence[Word]) -> Iterator[tuple[Word, ...]]:
    cue: tuple[Word, ...] = ()
    for word in words:
        if cue and (
            word.start - cue[-1].end > _CUE_PAUSE_SECONDS
            or word.end - cue[0].start > _CUE_SECONDS
            or len(text_of((*cue, word))) > _CUE_CHARACTERS
        ):
            yield cue
            cue = ()
        cue += (word,)
    if cue:
        yield cue


def _clock(seconds: float) -> str:
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}.{milliseconds:03}"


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
