"""Results as text. Words and ids stay text in every format, whatever characters they hold."""

import itertools
import json
import os
import re
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from ...common.errors import ConfigError, refuse, require, suggestion
from ..alignment.results import Alignment
from ..results import AlignedWord, Final, Segment, Transcript, Word, text_of
from .cues import speaker_label
from .fitting import fitted
from .subtitles import CUE_FORMATS, SubtitleOptions, SubtitleWriter
from .subtitles import SUBTITLES as SUBTITLES
from .textgrid import textgrid

if TYPE_CHECKING:
    from ..lattice.public import Alternative

# A file in one of these holds one recording.
WHOLE_FILE_FORMATS = (*CUE_FORMATS, "textgrid")
FORMATS = ("text", "json", "ctm", "trn", *WHOLE_FILE_FORMATS)
_SUFFIX_FORMATS = {f".{kind}": kind for kind in FORMATS} | {".jsonl": "json", ".txt": "text"}
# Plain text may go by any name, but these promise a format that we neither read nor write.
_OTHER_FORMATS = re.compile(
    r"\.(sub|sbv|ttml|dfxp|itt|smi|sami|scc|stl|lrc|eaf|rttm|stm|xml|html?|docx?|odt|rtf|pdf|xlsx)"
)


def format_for(path: str | None, known: Sequence[str] = FORMATS) -> str | None:
    """The format that a file's suffix stands for, if it is one of those `known`."""
    kind = _SUFFIX_FORMATS.get(_suffix(path))
    return kind if kind in known else None


def suffix_for(kind: str) -> str:
    return ".TextGrid" if kind == "textgrid" else f".{kind}"


def check_suffix(path: str | None, known: Sequence[str] = FORMATS) -> None:
    """For an output whose format was not given: refuse a suffix that stands for none of those `known`."""
    suffix = _suffix(path)
    is_other = _OTHER_FORMATS.fullmatch(suffix) if "text" in known else suffix[1:2].isalpha()
    if is_other and not format_for(path, known) and not os.path.isdir(path or ""):
        suffixes = ", ".join(".txt" if kind == "text" else suffix_for(kind) for kind in known)
        raise ConfigError(f"{path}: cannot write {suffix} files; end the name in one of {suffixes}, or give --format")


def check_text_suffix(path: str) -> None:
    """For a text to align, whose times and markup would be taken for words."""
    problem = f"cannot read {_suffix(path)} files; convert it to plain text, SRT, WebVTT, ASS or SSA"
    require(not _OTHER_FORMATS.fullmatch(_suffix(path)), f"{path}: {problem}")


def _suffix(path: str | None) -> str:
    return os.path.splitext((path or "").lower().removesuffix(".gz"))[1]


def format_transcript(transcript: Transcript, kind: str = "text", *, name: str = "audio", **rules: Any) -> str:
    """What `decode --format KIND` writes. `name` is its id, and `rules` are the subtitle flags, with underscores."""
    refuse(kind not in FORMATS, f"unknown format '{kind}'; {suggestion(str(kind), FORMATS)}")
    formatter = Formatter(kind, subtitles=SubtitleOptions.from_mapping(rules))
    return formatter.header() + formatter(name, fitted(transcript, kind))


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
        self._cues = SubtitleWriter(kind, subtitles or SubtitleOptions()) if kind in CUE_FORMATS else None

    def order(self, names: Sequence[str], channels: Sequence[int | None]) -> list[int]:
        """The order in which to write the results with these ids. sclite needs a CTM sorted by id and channel."""
        if self._kind != "ctm":
            return list(range(len(names)))
        keys = [(self._labels.get(name, name), str(n or 1)) for name, n in zip(names, channels, strict=True)]
        return sorted(range(len(names)), key=keys.__getitem__)

    def header(self) -> str:
        return self._cues.header() if self._cues else ""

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
            lines = [f"{a.text}\t{a.score:.2f}" for a in alternatives] or _text_lines(result)
            return "".join(f"{label}{line}\n" for line in lines)
        if self._kind == "json":
            fields = _with_speakers(_json_object(name, result, alternatives), result)
            fields |= {"channel": channel} if channel else {}
            # JSON allows these line ends as they are, but readers of lines would split at them.
            line = json.dumps(fields, ensure_ascii=False)
            return re.sub("[\x85\u2028\u2029]", lambda match: f"\\u{ord(match[0]):04x}", line) + "\n"
        if self._kind == "trn":
            return f"{result.text} ({one_field(name)})\n".lstrip(" ")
        if self._cues:
            return self._cues(segments_of(result), may_go_on=isinstance(result, Final))
        if self._kind == "textgrid":
            assert isinstance(result, Transcript)
            return textgrid(result, has_phones=any(word.phones for word in result.words))
        words = [(word, segment.speaker) for segment in segments_of(result) for word in segment.words]
        if any(speaker for _, speaker in words):
            words.sort(key=lambda pair: pair[0].start)
        return "".join(_ctm_line(name, channel, word, speaker) for word, speaker in words)


def segments_of(result: Transcript | Final) -> Sequence[Segment]:
    """One for all the words, unless they have speakers."""
    if isinstance(result, Final):
        return [result]
    return result.segments if any(s.speaker for s in result.segments) else [Segment(words=result.words)]


def _text_lines(result: Transcript | Final) -> list[str]:
    turns = itertools.groupby(segments_of(result), lambda segment: segment.speaker)
    return [speaker_label(speaker) + text_of([w for s in turn for w in s.words]) for speaker, turn in turns]


def _ctm_line(name: str, channel: int | None, word: Word, speaker: str | None) -> str:
    """A speaker is the eighth field, after the token's type, as in NIST's Rich Transcription evaluations."""
    line = f"{one_field(name)} {channel or 1} {word.start:.2f} {word.end - word.start:.2f} {word.word}"
    return f"{line} {word.confidence:.3f}" + (f" lex {one_field(speaker)}\n" if speaker else "\n")


def _with_speakers(fields: dict[str, Any], result: Transcript | Final) -> dict[str, Any]:
    segments = segments_of(result)
    if not any(segment.speaker for segment in segments):
        return fields
    speakers = (segment.speaker for segment in segments for _ in segment.words)
    return fields | {
        "words": [word | {"speaker": speaker} for word, speaker in zip(fields["words"], speakers, strict=True)],
        "segments": [{"speaker": s.speaker, "start": s.start, "end": s.end, "text": s.text} for s in segments],
    }


def _json_object(name: str, result: Transcript | Final, alternatives: "Sequence[Alternative]") -> dict[str, Any]:
    words = [
        {"word": word.word, "start": word.start, "end": word.end, "confidence": word.confidence}
        | ({"written": word.written, "spoken": word.spoken} if isinstance(word, AlignedWord) else {})
        | ({} if getattr(word, "pronounceable", True) else {"pronounceable": False})
        | ({"phones": [{"phone": p.phone, "start": p.start, "end": p.end} for p in word.phones]} if word.phones else {})
        for word in result.words
    ]
    extras = {"rejected": result.rejected, "tags": result.tags, "nbest": [vars(a) for a in alternatives]}
    extras |= {"language": result.language, "unreliable": [{"start": a, "end": b} for a, b in result.unreliable]}
    if isinstance(result, Alignment):
        extras |= {"written": result.written, "passed_over": [{"start": a, "end": b} for a, b in result.passed_over]}
    return {"id": name, "text": result.text, "words": words} | {key: value for key, value in extras.items() if value}
