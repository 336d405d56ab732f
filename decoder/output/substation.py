"""ASS and SSA, the two versions of SubStation Alpha, through pysubs2. It is imported late, as most runs need none."""

import logging
import re
import warnings

from ...common.errors import LexitreeError, require

SUBSTATION = ("ass", "ssa")
# Players scale these to the video's own size.
_PICTURE = {"PlayResX": "1280", "PlayResY": "720"}
_LONGEST_SECONDS = 35_999.99
_DRAWING = re.compile(r"\{[^}]*\\p[1-9][^}]*\}.*?(?=\{[^}]*\\p0|$)")
_BRACES = str.maketrans("{}", "｛｝")


def header(kind: str, highlights: bool) -> str:
    """White letters with a black edge. Highlighted words start in the second colour, and turn to the first."""
    from pysubs2 import Color, SSAFile, SSAStyle

    file, white, yellow = SSAFile(), Color(255, 255, 255), Color(255, 220, 0)
    file.info.update(_PICTURE)
    file.styles["Default"] = SSAStyle(
        fontsize=44, primarycolor=yellow if highlights else white, secondarycolor=white, outline=3, shadow=0, marginv=40
    )
    return file.to_string(kind, header_notice="")


def event_line(start: float, end: float, text: str, speaker: str | None, kind: str) -> str:
    from pysubs2 import SSAEvent, SSAFile

    require(end < _LONGEST_SECONDS, "ASS and SSA hold less than ten hours; write SRT or VTT")
    file, name = SSAFile(), " ".join((speaker or "").replace(",", " ").split())
    file.append(SSAEvent(start=round(1000 * start), end=round(1000 * end), text=text.replace("\n", r"\N"), name=name))
    return file.to_string(kind).removesuffix("\n").rpartition("\n")[2] + "\n"


def escaped(text: str) -> str:
    """Players agree on no escapes, so braces become their wide forms, and a word joiner follows a backslash."""
    return text.translate(_BRACES).replace("\\", "\\\u2060")


def clock(seconds: float) -> str:
    whole, hundredths = divmod(round(seconds * 100), 100)
    return f"{whole // 3600}:{whole // 60 % 60:02}:{whole % 60:02}.{hundredths:02}"


def plain_text(text: str) -> str:
    """An event's text without its tags and drawings."""
    shown = _DRAWING.sub("", text)
    return re.sub(r"\\[Nn]", "\n", re.sub(r"\{[^}]*\}", "", shown)).replace(r"\h", " ")


def converted(content: str, source_kind: str, kind: str) -> str:
    """As `ass`, `ssa` or `srt`. The last keeps italics and underlining, and has no comments or drawings."""
    from pysubs2 import SSAFile

    # pysubs2 logs to the root logger, which would give itself a handler, and then print all our messages again.
    logging.root.addHandler(placeholder := logging.NullHandler())
    try:
        # It warns of a margin or a layer that it cannot read, and takes the default.
        with warnings.catch_warnings(action="ignore"):
            file = SSAFile.from_string(content, source_kind)
        if kind not in SUBSTATION:
            file.events.sort(key=lambda event: event.start)
            # pysubs2 would leave out the text beside a drawing too.
            for event in file.events:
                if plain_text(event.text).strip():
                    event.text = _DRAWING.sub("", event.text)
        return file.to_string(kind, header_notice="")
    except (ValueError, LookupError, TypeError) as error:
        raise LexitreeError(f"the subtitles are damaged: {error}") from None
    finally:
        logging.root.removeHandler(placeholder)
