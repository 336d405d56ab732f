"""The words of finished output that has times: CTM, STM, subtitles and TextGrids."""

import html
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

from ...common.errors import LexitreeError
from ...common.files import content_lines, plain_letters
from .scoring import Turn

# A turn, and the id of its utterance or recording. A file that names none gives an empty id.
Entry = tuple[str, Turn]
NIST_COMMENTS = (";;", "#")
# In an STM, the text of a stretch that is not to be scored.
IGNORED = "ignore_time_segment_in_scoring"
_TIME = r"(?:\d{1,3}:)?\d{1,2}:\d{1,2}[.,]\d{1,3}"
CUE_TIMES = re.compile(rf"^[ \t]*({_TIME})[ \t]*-->[ \t]*({_TIME}).*", re.MULTILINE)
_VOICE = re.compile(r"<v(?:\.[^\s>]*)?\s+([^>]*)>")
_TAGS = re.compile(r"</?[A-Za-z\d][^<>\n]*>|\{\\[^{}]*\}")
# Praat reads only the strings and the free-standing numbers of a file, so its long and short forms are alike.
_PRAAT_VALUE = re.compile(r'"((?:[^"]|"")*)"|(?<!\S)(-?[\d.]+(?:e[-+]?\d+)?)(?!\S)')


def channel_number(written: object) -> str:
    """NIST's files call the channels of a call A and B."""
    return {"a": "1", "b": "2"}.get(str(written).lower(), str(written))


def read_ctm(text: str) -> Iterator[Entry]:
    for number, line in content_lines(text, NIST_COMMENTS):
        try:
            name, channel, start, length, word, *more = line.split()
            begin = _seconds(start)
            # A confidence and a kind of token may follow, and then the speaker.
            speaker = more[2] if len(more) > 2 else None
            yield name, Turn(word, speaker, channel_number(channel), begin, begin + _seconds(length))
        except ValueError:
            raise LexitreeError(f"line {number}: a CTM line is a file, channel, start, length and word") from None


def read_stm(text: str) -> Iterator[Entry]:
    for number, line in content_lines(text, NIST_COMMENTS):
        try:
            name, channel, speaker, start, end, *words = line.split()
            has_label = bool(words) and re.fullmatch("<.*>", words[0]) is not None
            turn = Turn(" ".join(words[has_label:]), speaker, channel_number(channel), _seconds(start), _seconds(end))
        except ValueError:
            raise LexitreeError(
                f"line {number}: an STM line is a file, channel, speaker, start, end and text"
            ) from None
        yield name, turn


def read_cues(text: str) -> list[Turn]:
    """SRT or WebVTT."""
    _, *parts = CUE_TIMES.split(text)
    # A careless file has no empty line before the next cue's number.
    contents = [re.split(r"\n\n|\n\d+\s*\n\Z", rest)[0] for rest in parts[2:-1:3]] + [
        rest.split("\n\n")[0] for rest in parts[-1:]
    ]
    cues = _unrolled([[line for line in content.split("\n") if _plain(line)] for content in contents])
    turns = []
    for start, end, lines in zip(parts[::3], parts[1::3], cues, strict=True):
        unvoiced, *voiced = _VOICE.split("\n".join(lines))
        for speaker, said in [(None, unvoiced), *zip(map(_plain, voiced[::2]), voiced[1::2], strict=True)]:
            if said := _plain(said):
                turns.append(Turn(said, speaker, None, _seconds(start), _seconds(end)))
    return turns


def _unrolled(cues: list[list[str]]) -> list[list[str]]:
    """In rolling captions, most cues start with the line that the one before ended with. That line counts once."""
    repeats = [bool(own and last) and _plain(own[0]) == _plain(last[-1]) for last, own in pairwise([[], *cues])]
    if 2 * sum(repeats) < len(cues) or not any(repeat and own[1:] for repeat, own in zip(repeats, cues, strict=True)):
        return cues
    return [own[repeat:] for repeat, own in zip(repeats, cues, strict=True)]


def read_ass(text: str) -> list[Turn]:
    import pysubs2

    try:
        events = pysubs2.SSAFile.from_string(text, "ass").events
    except (pysubs2.Pysubs2Error, ValueError, LookupError):
        raise LexitreeError("these subtitles are damaged") from None
    return [Turn(e.plaintext, e.name or None, None, e.start / 1000, e.end / 1000) for e in events if e.is_text]


def read_textgrid(text: str) -> list[Turn]:
    """Every interval tier but those of phones. A tier's name, without "words", is its speaker."""
    values = (found[2] or found[1].replace('""', '"') for found in _PRAAT_VALUE.finditer(text))
    turns = []
    with suppress(ValueError, StopIteration):
        for _ in range(int([next(values) for _ in range(5)][-1])):
            kind, name, _, _, count = [next(values) for _ in range(5)]
            speaker = re.sub(r"(?i)\W*\bwords?$", "", name) or None
            for _ in range(int(count)):
                *times, label = [next(values) for _ in range(3 if kind == "IntervalTier" else 2)]
                if len(times) == 2 and label.strip() and not re.search(r"(?i)\bphones?$", name):
                    turns.append(Turn(label, speaker, None, float(times[0]), float(times[1])))
        return turns
    raise LexitreeError("this TextGrid is damaged or cut short")


def _plain(marked_up: str) -> str:
    return plain_letters(html.unescape(_TAGS.sub("", marked_up))).strip()


def _seconds(time: str) -> float:
    return sum(float(part) * 60**power for power, part in enumerate(reversed(time.replace(",", ".").split(":"))))
