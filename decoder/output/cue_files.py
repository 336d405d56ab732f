"""Finding the cues in a subtitle file, with their places in it, and converting the file to another format.

pysubs2 rewrites a file whole, and loses numbers, notes, positions and sections that it does not know. Retiming must
keep all those, so the cues are found here.
"""

import html
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from ...common.errors import LexitreeError, require
from . import substation
from .substation import SUBSTATION
from .subtitles import clock, cue_block, escaped, header

TIME = r"(?:\d{1,3}:)?\d{1,2}:\d{1,2}(?:[.,]\d{1,3})?"
# Other text in angle brackets, such as <laughs> or an e-mail address, is the author's own.
_TAG_NAMES = "[biuscvp]|br|em|strong|span|div|font|lang|ruby|rt|big|small|su[bp]"
TAGS = re.compile(
    rf"<(?:(?i:{_TAG_NAMES})(?:[\s./][^<>\n]*)?|/[A-Za-z][^<>\n]*|[A-Za-z][\w -]*=[^<>\n]*|{TIME})>|\{{\\[^{{}}]*\}}"
)
LINE_BREAK = re.compile(r"<br\s*/?>", re.IGNORECASE)
_ENTITY = re.compile(r"&#?\w+;")
# Editors of right-to-left text put marks of direction even beside numbers and times.
_BLANK = "[ \t\xa0\u200b-\u200f\u202a-\u202e]*"
# Tools that shift or convert subtitles also write times below zero, long fractions, and a colon before a fraction.
_CUE_TIME = r"-?(?:\d{1,3}:\d{1,2}:\d{1,2}:\d{1,3}|(?:\d{1,3}:)?\d{1,2}:\d{1,2}(?:[.,]\d{1,9})?)"
_TIMES = rf"{_BLANK}(?P<start>{_CUE_TIME}){_BLANK}-->{_BLANK}(?P<end>{_CUE_TIME})"
# Meant as a cue's times, whether or not they can be read.
_ARROW_LINE = re.compile(rf"^{_BLANK}-?\d+:\d+[:.,]\d\S{{0,12}}?[ \t]*[-–—][-–— ]{{0,3}}>", re.MULTILINE)
_TIMES_LINE = re.compile(rf"^{_TIMES}.*\n?", re.MULTILINE)
_START = re.compile(
    rf"\s*(?:(?P<vtt>WEBVTT\b)|(?:\d+[ \t]*\n\s*)?{_TIMES}|"
    r"(?:;.*\n\s*)*(?P<ass>(?i:\[(?:Script Info|V4\+? Styles|Events)])))"
)
# What follows a cue's text: the next cue's number or name, or in WebVTT a block of another kind.
_NUMBER = rf"(?:\A|\n){_BLANK}\d+{_BLANK}\n\Z"
_AFTER_TEXT = {
    "srt": re.compile(_NUMBER),
    "vtt": re.compile(rf"(?:\A|\n)[ \t]*\n(?:(?:NOTE|STYLE|REGION)\b|.+\n\Z)|{_NUMBER}"),
}
_EVENT_FIELDS = "layer,start,end,style,name,marginl,marginr,marginv,effect,text"
_EVENT_LINE = re.compile(r"^[ \t]*(?:Dialogue:|Format:(?P<fields>.*\bStart\b.*))", re.MULTILINE | re.IGNORECASE)
VOICE = re.compile(r"<v(?:\.[^\s<>]*)?\s+([^<>]*)>")
# The tags that all the formats have.
_EMPHASIS = re.compile("(</?[ibu]>)", re.IGNORECASE)


class FoundCue(NamedTuple):
    start: float
    end: float
    text: str
    # Where the file has each of those.
    places: tuple[tuple[int, int], tuple[int, int], tuple[int, int]]


def unix_text(content: str) -> str:
    return re.sub("\r\n?", "\n", content.lstrip("\ufeff"))


def subtitle_kind(text: str) -> str | None:
    """`srt`, `vtt`, `ass` or `ssa`, if that is what the text is."""
    if not (start := _START.match(text := unix_text(text))):
        # A title or a credit may stand above the first cue.
        return "srt" if _ARROW_LINE.search(text) and _TIMES_LINE.search(text) else None
    if start["ass"]:
        return (
            "ssa" if re.search(r"^\[V4 Styles]|^ScriptType: *v4\.00\s", text, re.MULTILINE | re.IGNORECASE) else "ass"
        )
    return "vtt" if start["vtt"] else "srt"


def find_cues(content: str, kind: str) -> list[FoundCue]:
    """In the order in which they are said. ASS and SSA may list them in any, such as style by style."""
    cues = sorted(_events(content), key=lambda cue: cue.start) if kind in SUBSTATION else list(_blocks(content, kind))
    require(cues, "the subtitles have no cues")
    return cues


def plain_text(text: str, kind: str) -> str:
    return substation.plain_text(text) if kind in SUBSTATION else _unescaped(TAGS.sub("", LINE_BREAK.sub("\n", text)))


def _unescaped(text: str) -> str:
    """HTML would also read "&not" or "&copy" with no semicolon, inside a word or an address."""
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)


def voices(content: str) -> set[str]:
    """The speakers that a WebVTT file names."""
    return {" ".join(_unescaped(name).split()) for name in VOICE.findall(content)}


def converted(content: str, source_kind: str, kind: str, highlights: bool) -> str:
    """The same cues in another format, with their speakers, italics, bold and underlining."""
    if source_kind in SUBSTATION:
        if kind in SUBSTATION:
            return substation.converted(content, source_kind, kind)
        content, source_kind = substation.converted(content, source_kind, "srt"), "srt"
    blocks = [header(kind, highlights)]
    for number, cue in enumerate(find_cues(content, source_kind), 1):
        voice = VOICE.match(cue.text.lstrip())
        text = VOICE.sub(lambda other: other[1] + ": ", cue.text.lstrip()[voice.end() :] if voice else cue.text)
        speaker = _unescaped(voice[1]) if voice else None
        blocks.append(cue_block(number, cue.start, cue.end, _restyled(text, kind), speaker, kind))
    return "".join(blocks)


def _restyled(text: str, kind: str) -> str:
    def is_kept(tag: str) -> bool:
        return bool(_EMPHASIS.fullmatch(tag)) or (kind != "vtt" and tag[0] == "{")

    text, kept, reached = LINE_BREAK.sub("\n", text), [], 0
    for tag in TAGS.finditer(text):
        kept.append(escaped(_unescaped(text[reached : tag.start()]), kind))
        is_override = kind in SUBSTATION and tag[0][0] == "<"
        written = f"{{\\{tag[0][-2].lower()}{int('/' not in tag[0])}}}" if is_override else tag[0]
        kept.append(written * is_kept(tag[0]))
        reached = tag.end()
    joined = "".join(kept) + escaped(_unescaped(text[reached:]), kind)
    # An empty line would end the cue.
    return "\n".join(line for line in joined.split("\n") if line.strip())


def _blocks(content: str, kind: str) -> Iterator[FoundCue]:
    """A cue's text runs to the next cue, so that a blank line inside it loses nothing."""
    for arrow in _ARROW_LINE.finditer(content):
        if not _TIMES_LINE.match(content, arrow.start()):
            line, example = content.count("\n", 0, arrow.start()) + 1, f"{clock(1, kind)} --> {clock(2.5, kind)}"
            raise LexitreeError(f"line {line}: a cue's times must be written as in '{example}'")
    heads = list(_TIMES_LINE.finditer(content))
    for times, following in itertools.zip_longest(heads, heads[1:]):
        text = content[times.end() : following.start()] if following else content[times.end() :] + "\n\n"
        after = _AFTER_TEXT[kind].search(text)
        text = text[: after.start() if after else None].rstrip()
        places = times.span("start"), times.span("end"), (times.end(), times.end() + len(text))
        yield FoundCue(seconds_of(times["start"]), seconds_of(times["end"]), text, places)


def _events(content: str) -> Iterator[FoundCue]:
    names = _EVENT_FIELDS.split(",")
    for head in _EVENT_LINE.finditer(content):
        if head["fields"]:
            names = [name.strip().lower() for name in head["fields"].split(",")]
            continue
        fields = (rf"[ \t]*(?P<{n}>-?{TIME})[ \t]*" if n in ("start", "end") else "[^,\n]*" for n in names[:-1])
        is_usable = names[:-1].count("start") == names[:-1].count("end") == 1
        event = re.compile(",".join([*fields, "(?P<text>.*)"])).match(content, head.end()) if is_usable else None
        if not event:
            line = content.count("\n", 0, head.end()) + 1
            raise LexitreeError(f"line {line}: this Dialogue line does not have the fields {', '.join(names)}")
        places = event.span("start"), event.span("end"), event.span("text")
        yield FoundCue(seconds_of(event["start"]), seconds_of(event["end"]), event["text"], places)


def seconds_of(time: str) -> float:
    if time.count(":") == 3:
        time = ".".join(time.rsplit(":", 1))
    parts = reversed(time.replace(",", ".").split(":"))
    return 0.0 if time[0] == "-" else sum(float(part) * 60**power for power, part in enumerate(parts))
