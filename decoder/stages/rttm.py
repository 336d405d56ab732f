"""NIST's RTTM files, in which a diarizer lists who speaks when."""

import itertools
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ...common.errors import LexitreeError, blaming, require, some_of
from ...common.files import PathLike, content_lines, read_text
from ..output.speaker_names import SpeakerNames, as_names, warn_of_unknown_labels

# The other kinds of line that the format has.
_OTHER_TYPES = {"SEGMENT", "NOSCORE", "NO_RT_METADATA", "LEXEME", "NON-LEX", "NON-SPEECH", "FILLER", "EDIT", "IP", "SU"}
_OTHER_TYPES |= {"CB", "A/P", "SPKR-INFO"}
_EXAMPLE = "SPEAKER talk 1 0.50 2.25 <NA> <NA> Ann <NA> <NA>"
_EMPTY = "<NA>"
# As when files are joined, and one has no line end.
_SECOND_TURN = re.compile(r"(?<=<NA>)[ \t]*(?=SPEAKER\s+\S+\s+\S+\s+\d)")


class Turn(NamedTuple):
    start: float
    end: float
    speaker: str


def read_turns(path: PathLike, recording: str | None = None, *, names: Iterable[str] = ()) -> list[Turn]:
    """One recording's turns, in time order. `recording` is its id, which is needed only if the file has several.

    `names` replace the speakers' labels, in the order in which those first speak, or as `LABEL=NAME`.
    """
    recordings, names = read_rttm(path), as_names(names)
    with blaming(path):
        require(recording is not None or len(recordings) <= 1, f"name one of its recordings: {some_of(recordings)}")
        turns = turns_for(recordings, [recording] if recording else list(recordings)) if recordings else []
    warn_of_unknown_labels(names, (turn.speaker for turn in turns))
    return named(turns, names)


def read_rttm(path: PathLike) -> dict[str, list[Turn]]:
    """The turns of each recording in a file, or in all the `.rttm` files of a folder."""
    files = sorted(f for f in Path(path).iterdir() if f.suffix.lower() == ".rttm") if os.path.isdir(path) else [path]
    require(files, f"{path}: has no .rttm files")
    recordings: dict[str, list[Turn]] = {}
    for file in files:
        lines = content_lines(read_text(file), comments=(";", "#"))
        with blaming(file):
            records = ((number, record) for number, line in lines for record in _SECOND_TURN.split(line))
            found = [_parsed(number, own) for number, own in records if own.split()[0].upper() not in _OTHER_TYPES]
        # A diarizer that was given samples, and no file, has no id to write.
        is_named_by_file = len(files) > 1 and len({recording for recording, _ in found}) <= 1
        for recording, turn in found:
            recordings.setdefault(recording, []).append(turn)
        if is_named_by_file:
            recordings[Path(file).stem] = [turn for _, turn in found]
    return recordings


def turns_for(recordings: Mapping[str, list[Turn]], ids: Sequence[str]) -> list[Turn]:
    """Those under the first of `ids` that is there. Diarizers write an id's spaces as underscores."""
    for spelling in (spelling for name in ids for spelling in (name, "_".join(name.split()))):
        if spelling in recordings:
            return recordings[spelling]
    raise LexitreeError(f"has no turns for '{ids[0]}', only for {some_of(recordings) or 'nothing'}")


def named(turns: Iterable[Turn], names: Iterable[str]) -> list[Turn]:
    namer = SpeakerNames(names)
    return [turn._replace(speaker=namer(turn.speaker) or turn.speaker) for turn in sorted(turns)]


def _parsed(number: int, line: str) -> tuple[str, Turn]:
    fields = line.split()
    # An id with spaces, taken from a file's name, pushes the two empty fields before the speaker further along.
    first_empty = fields.index(_EMPTY) if _EMPTY in fields else 0
    if first_empty > 5 and fields[first_empty + 1 : -1][:1] == [_EMPTY]:
        fields[1 : first_empty - 3] = [" ".join(fields[1 : first_empty - 3])]
    try:
        start, seconds = (float(field.replace(",", ".")) for field in fields[3:5])
    except ValueError:
        start = seconds = math.nan
    is_turn = len(fields) >= 8 and fields[0].upper() == "SPEAKER" and seconds >= 0 and math.isfinite(start + seconds)
    require(is_turn, f"line {number} is not a turn such as '{_EXAMPLE}'")
    # A name that was typed with a space takes more fields than the format has.
    name = [fields[7], *itertools.takewhile(lambda field: field != _EMPTY, fields[8:-2])]
    return fields[1], Turn(start, start + seconds, " ".join(name))
