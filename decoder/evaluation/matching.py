"""`score`: pairing each reference with its hypothesis, whatever form the two come in."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any, TypeAlias

from ...common.errors import blaming, current_source, log, require, some_of
from ...common.files import plain_letters
from ...frontend.audio.files import Recording
from ..output.formats import one_field
from .errors import paired_texts
from .paths import without_audio_suffix
from .scores import Score
from .scoring import Turn, score_utterance
from .timed_transcripts import IGNORED, Entry
from .transcripts import entries_of, read_transcripts
from .utterance import Utterance

Texts: TypeAlias = str | os.PathLike[str] | Mapping[str, str] | Iterable[str] | Iterable[Utterance]
# What --each-channel adds to a recording's id, and what live decoding adds for each utterance.
_PART_OF_A_RECORDING = re.compile(r"(.+)-(?:([1-9])|\d{4})")
# Before its suffix, a subtitle file may name its language, and a text of LibriTTS its kind.
_TAG = re.compile(r"(?<=.)\.([a-z]{2}(-[A-Z]{2})?|normalized)$")


def score(
    references: Texts,
    hypotheses: Texts,
    *,
    characters: bool = False,
    verbatim: bool = False,
    by_line: bool = False,
    language: str | None = None,
) -> Score:
    """Align and count the errors of `hypotheses`.

    Each side is one text, a list of texts, a dict from ids to texts, or the `Path` of a file or folder that
    `lexitree score` reads. References may also be a test set's utterances. The keywords are that command's flags.
    """
    said, heard = (_listed(given) for given in (references, hypotheses))
    if isinstance(heard, list) and isinstance(said, list):
        texts = [own.text or "" if isinstance(own, Utterance) else own for own in said]
        names = [own.id if isinstance(own, Utterance) else str(number) for number, own in enumerate(said, 1)]
        pairs = zip(names, said, paired_texts(texts, heard), strict=True)
        heard = {name: text for name, own, (_, text) in pairs if getattr(own, "text", own) is not None}
    return References(said, by_line).score(heard, characters=characters, verbatim=verbatim, language=language)


def _listed(given: Any) -> Any:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else given


class References:
    """Read once, to score any number of runs."""

    def __init__(self, source: Any, by_line: bool = False) -> None:
        self._by_line = by_line
        self._turns = _grouped(self._entries(source, (), is_reference=True))
        with blaming(os.fspath(source) if isinstance(source, os.PathLike) else "the references"):
            is_blank = list(self._turns) == [""] and not any(turn.text for turn in self._turns[""])
            is_file = isinstance(source, os.PathLike)
            require(self._turns and not (is_blank and is_file), "there is no text to score against")
        self._turns = {name: _with_speaker_of_id(name, own) for name, own in self._turns.items()}
        self._ignored = {name: [t for t in own if t.text.lower() == IGNORED] for name, own in self._turns.items()}
        spellings = [(spelling, name) for name in self._turns for spelling in dict.fromkeys(_spellings(name))]
        uses = Counter(spelling for spelling, _ in spellings)
        self._names = {spelling: name for spelling, name in spellings if uses[spelling] == 1}
        self._names |= {name: name for name in self._turns}
        self._file = os.path.splitext(os.path.basename(source))[0] if isinstance(source, os.PathLike) else "1"

    def score(self, hypotheses: Any, *, characters: bool = False, **options: Any) -> Score:
        """`options` are those of `score_utterance`."""
        known = {*self._names, *(turn.speaker for own in self._turns.values() for turn in own if turn.speaker)}
        entries = self._entries(hypotheses, known, is_reference=False)
        with blaming(os.fspath(hypotheses) if isinstance(hypotheses, os.PathLike) else "the hypotheses"):
            heard = self._matched(entries)
        utterances, first_id = [], entries[0][0] if entries else ""
        for name, turns in self._turns.items():
            said = [turn for turn in turns if turn.text.lower() != IGNORED]
            if not name and len(said) == 1 and first_id and said[0].text.startswith(first_id + " "):
                # Only the result shows that the first word of this one line is its id.
                said = [said[0]._replace(text=said[0].text.removeprefix(first_id))]
            kept = [turn for turn in heard.get(name, ()) if not _is_within(turn, self._ignored[name])]
            utterances.append(score_utterance(name or self._file, said, kept, characters=characters, **options))
        return Score(tuple(utterances), characters)

    def _entries(self, source: Any, known: Any, is_reference: bool) -> list[Entry]:
        if isinstance(source, os.PathLike):
            entries = read_transcripts(os.fspath(source), known, is_reference)
            if self._by_line and not any(name for name, _ in entries):
                return [(str(number), turn) for number, (_, turn) in enumerate(entries, 1)]
            return entries
        if isinstance(source, list) and source and all(isinstance(own, Utterance) for own in source):
            return entries_of(source)
        named = dict(enumerate(source, 1)) if isinstance(source, list) else source
        texts = named if isinstance(named, Mapping) else {"": named}
        require(all(isinstance(text, str) for text in texts.values()), "give texts, or the Path of a file of them")
        return [(str(name), Turn(text)) for name, text in texts.items()]

    def _matched(self, entries: Sequence[Entry]) -> dict[str, list[Turn]]:
        """By the references' ids."""
        names = list(dict.fromkeys(name for name, _ in entries))
        if self._by_line:
            require(len(names) == len(self._turns), f"it has {len(names)} lines, for {len(self._turns)} references")
            if names == [str(number) for number in range(1, len(entries) + 1)]:
                return {name: [turn] for name, (_, turn) in zip(self._turns, entries, strict=True)}
        if list(self._turns) == [""] or (names == [""] and len(self._turns) == 1):
            recordings = {found[1] if (found := _PART_OF_A_RECORDING.fullmatch(name)) else name for name in names}
            require(
                len(recordings) < 2, "it has several ids, but the references have none; give them ids, or --by-line"
            )
            return _grouped((next(iter(self._turns)), turn) for _, turn in entries)
        is_empty = not any(name or turn.text for name, turn in entries)
        require(
            names != [""] or is_empty, "it has no ids, but the references have; start each line with one, or --by-line"
        )
        placed = _one_each([(name, self._place(name, turn)) for name, turn in entries if name])
        heard = _grouped(entry for _, entry in placed if entry)
        if strange := list(dict.fromkeys(name for name, entry in placed if entry is None)):
            require(heard, f"none of its ids ({some_of(strange, 3)}) is a reference's ({some_of(self._turns, 3)})")
            message = "%s%d id(s) have no reference, and are left out: %s"
            log.warning(message, current_source(), len(strange), some_of(strange, 4))
        if missing := [name for name, own in self._turns.items() if name not in heard and any(t.text for t in own)]:
            message = "%s%d reference(s) have no result, and count as deletions: %s"
            log.warning(message, current_source(), len(missing), some_of(missing, 4))
        return heard

    def _place(self, name: str, turn: Turn) -> Entry | None:
        """One side may name a whole recording where the other names its channels."""
        wanted = [*_spellings(name), *([f"{name}-{turn.channel}"] if turn.channel else [])]
        if found := next(filter(None, map(self._names.get, wanted)), None):
            return found, turn
        part = _PART_OF_A_RECORDING.fullmatch(name)
        if part and part[1] in self._names:
            return self._names[part[1]], turn._replace(channel=part[2] or turn.channel)
        return None


def _one_each(placed: Sequence[tuple[str, Entry | None]]) -> list[tuple[str, Entry | None]]:
    """Several ids may share a reference only as parts of its recording. Otherwise the nearest in spelling has it."""
    claims: dict[str, set[str]] = {}
    for name, entry in placed:
        if entry:
            claims.setdefault(entry[0], set()).add(name)
    for reference, names in claims.items():
        if len(names) > 1 and (wholes := {name for name in names if {*_spellings(name)} & {*_spellings(reference)}}):
            exact = {name for name in wholes if {*_spellings(name)[:4]} & {*_spellings(reference)[:4]}}
            claims[reference] = {reference} & names or exact or wholes
            problem = f"several ids match the reference '{reference}': {some_of(sorted(wholes), 3)}; rename them"
            require(len(claims[reference]) == 1, problem)
    return [(name, entry if entry and name in claims[entry[0]] else None) for name, entry in placed]


def _with_speaker_of_id(name: str, turns: list[Turn]) -> list[Turn]:
    """As in a test set, a LibriSpeech id names its speaker."""
    speaker = Utterance(name, Recording(name)).speaker
    return turns if speaker == name else [turn._replace(speaker=turn.speaker or speaker) for turn in turns]


def _spellings(name: str) -> list[str]:
    """The forms that an id takes in other formats, the most exact first."""
    bare = without_audio_suffix(plain_letters(name).replace("\\", "/"))
    last = PurePosixPath(bare).name
    return [name, one_field(name), bare, one_field(bare), last, _TAG.sub("", last)]


def _grouped(entries: Iterable[Entry]) -> dict[str, list[Turn]]:
    """Each id's turns, in the order of their times if all have one."""
    groups: dict[str, list[Turn]] = {}
    for name, turn in entries:
        groups.setdefault(name, []).append(turn)
    for turns in groups.values():
        if all(turn.start is not None or not turn.text for turn in turns):
            turns.sort(key=lambda turn: turn.start or 0)
    return groups


def _is_within(turn: Turn, stretches: Sequence[Turn]) -> bool:
    if turn.start is None or turn.end is None:
        return False
    middle = (turn.start + turn.end) / 2
    return any(turn.channel in (None, s.channel) and (s.start or 0) <= middle < (s.end or 0) for s in stretches)
