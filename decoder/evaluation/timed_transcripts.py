"""The words of finished output that has times: CTM, STM, subtitles and TextGrids."""

import html
import re
from collections.abc import Iterator
from contextlib import suppress

from ...common.errors import LexitreeError
from ...common.files import content_lines, plain_letters
from ..output.cue_files import VOICE, FoundCue, find_cues, plain_text, seconds_of
from ..output.retiming import repeated_characters
from ..output.substation import SUBSTATION
from .scoring import Turn

# A turn, and the id of its utterance or recording. A file that names none gives an empty id.
Entry = tuple[str, Turn]
NIST_COMMENTS = (";;", "#")
# In an STM, the text of a stretch that is not to be scored.
IGNORED = "ignore_time_segment_in_scoring"
# Praat reads only the strings and the free-standing numbers of a file, so its long and short forms are alike.
_PRAAT_VALUE = re.compile(r'"((?:[^"]|"")*)"|(?<!\S)(-?[\d.]+(?:e[-+]?\d+)?)(?!\S)')


def channel_number(written: object) -> str:
    """NIST's files call the channels of a call A and B."""
    return {"a": "1", "b": "2"}.get(str(written).lower(), str(written))


def read_ctm(text: str) -> Iterator[Entry]:
    for number, line in content_lines(text, NIST_COMMENTS):
        try:
            name, channel, start, length, word, *more = line.split()
            begin = seconds_of(start)
            # A confidence and a kind of token may follow, and then the speaker.
            speaker = more[2] if len(more) > 2 else None
            yield name, Turn(word, speaker, channel_number(channel), begin, begin + seconds_of(length))
        except ValueError:
            raise LexitreeError(f"line {number}: a CTM line is a file, channel, start, length and word") from None


def read_stm(text: str) -> Iterator[Entry]:
    for number, line in content_lines(text, NIST_COMMENTS):
        try:
            name, channel, speaker, start, end, *words = line.split()
            has_label = bool(words) and re.fullmatch("<.*>", words[0]) is not None
            turn = Turn(
                " ".join(words[has_label:]), speaker, channel_number(channel), seconds_of(start), seconds_of(end)
            )
        except ValueError:
            raise LexitreeError(
                f"line {number}: an STM line is a file, channel, speaker, start, end and text"
            ) from None
        yield name, turn


def read_subtitles(content: str, kind: str) -> list[Turn]:
    """A line that rolling captions show again counts once."""
    if "-->" not in content and not re.search("(?i)Dialogue:", content):
        return []
    cues = find_cues(content, kind)
    shown = [plain_text(cue.text, kind) for cue in cues]
    turns = []
    for cue, whole, repeated in zip(cues, shown, repeated_characters(cues, shown)[0], strict=True):
        parts = [_event_speaker(content, cue) if kind in SUBSTATION else "", *VOICE.split(cue.text)]
        speakers, texts = parts[::2], [plain_text(text, kind) for text in parts[1::2]]
        for speaker, text in [(speakers[-1], whole[repeated:])] if repeated else zip(speakers, texts, strict=True):
            if said := plain_letters(text).strip():
                turns.append(Turn(said, html.unescape(speaker).strip() or None, None, cue.start, cue.end))
    return turns


def _event_speaker(content: str, cue: FoundCue) -> str:
    """The field Name, which is the fifth of the ten that an event usually has."""
    text_start = cue.places[2][0]
    fields = content[content.rfind("\n", 0, text_start) + 1 : text_start].split(",")
    return fields[4] if len(fields) == 10 else ""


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
