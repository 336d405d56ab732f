"""The commands that a Kaldi `wav.scp` has in place of files. None is run: we read the file that it would convert."""

import os
import re
import shlex
from collections.abc import Iterator
from typing import NamedTuple

_STANDARD_STREAMS = ("-", "pipe:", "pipe:0", "pipe:1", "/dev/stdin", "/dev/stdout")
# For each program, the options that change no more than the encoding: those with no value, and those with one.
_OPTIONS = {
    "cat": ("", ""),
    "flac": ("-[cdsf]+|--(decode|stdout|silent|totally-silent)", ""),
    "sph2pipe": ("-p", "-[fc]"),
    "sox": (
        r"-[sqGDR1234]|-V\d?|--(norm|no-dither|ignore-length|guard)|-[crb]\d+k?|--(type|channels|rate|bits|encoding)=\S+",
        "-[tcrbev]|--(type|channels|rate|bits|encoding|vol|volume)",
    ),
    "ffmpeg": ("-(y|vn|nostdin|nostats|hide_banner)", "-(i|f|ar|ac|ab|acodec|c:a|v|loglevel|threads|map_channel)"),
}
_HARMLESS_EFFECTS = re.compile(r"( ?(rate|channels|dither|gain|norm|vol)( -?[\d.]+k?| -[a-z])*| ?remix (-|1,2|1-2))*")


class Conversion(NamedTuple):
    file: str
    # Counted from 1.
    channel: int | None = None


def conversion_of(command: str) -> Conversion | None:
    """None unless all that the pipeline does is to convert one file, or one channel of it, to WAV."""
    words = shlex.shlex(re.sub(r" 2> ?/dev/null", "", command), posix=True, punctuation_chars="|;&<>")
    words.whitespace_split, words.escape, words.commenters = True, "", ""
    stages: list[list[str]] = [[]]
    try:
        for word in words:
            if word == "|":
                stages.append([])
            else:
                stages[-1].append(word)
        first, *later = map(_stage, stages[:-1])
    except (ValueError, LookupError, StopIteration):
        return None
    if first.file in _STANDARD_STREAMS or any(stage.file not in _STANDARD_STREAMS for stage in later):
        return None
    return Conversion(first.file, next((stage.channel for stage in (first, *later) if stage.channel), None))


def _stage(words: list[str]) -> Conversion:
    program = os.path.basename(words[0].replace("\\", "/")).removesuffix(".exe")
    options, rest = _parsed(program, iter(words[1:]))
    if program == "ffmpeg" and len(rest) == 1 and rest[0] in _STANDARD_STREAMS:
        mapped = options.get("-map_channel")
        return Conversion(options["-i"], int(mapped.rpartition(".")[2]) + 1 if mapped else None)
    if program == "sox" and rest[1] in _STANDARD_STREAMS:
        effects = " ".join(rest[2:])
        remix = re.search(r"\bremix (\d+)(?![\d,.v-]| \d)", effects)
        if _HARMLESS_EFFECTS.fullmatch(" ".join(effects.replace(remix[0], "").split()) if remix else effects):
            return Conversion(rest[0], int(remix[1]) if remix else None)
    if program in ("cat", "flac", "sph2pipe") and len(rest) == 1:
        return Conversion(rest[0], int(options["-c"]) if "-c" in options else None)
    raise ValueError(program)


def _parsed(program: str, words: Iterator[str]) -> tuple[dict[str, str], list[str]]:
    """The options that have values, and the words that are no options."""
    (bare, valued), options, rest = _OPTIONS[program], dict[str, str](), list[str]()
    for word in words:
        # What follows sox's two files is its effects.
        if not word.startswith("-") or word == "-" or (program == "sox" and len(rest) >= 2):
            rest.append(word)
        elif re.fullmatch(valued, word):
            options[word] = next(words)
        elif not re.fullmatch(bare, word):
            raise ValueError(word)
    return options, rest
