"""Telling `Name:` at the start of a line or a cue from words that were said."""

import re
from collections.abc import Container, Sequence

from .scoring import Turn

_LABEL = re.compile(r"(?:\[(?P<bracketed>[^\[\]\n]{1,40})\]:?|(?P<name>[^\s:?!]+(?: [^\s:?!]+){0,3}):)(?:\s|\Z)")
_MADE_UP_NAME = re.compile(r"(?i)(speaker|channel|spk)[ _-]?\w{1,2}")


def with_speakers(turns: Sequence[Turn], known: Container[str]) -> list[Turn]:
    """Take the labels off the turns, if the text is a dialogue. One "Note:" does not make it one.

    It is one if it starts with a label, and that name is `known` or such as "Speaker 1", or all turns have a label,
    or a name recurs. A speaker's turn goes on until the next label.
    """
    split = [_split(turn, known) for turn in turns]
    labels = [name for turn, (name, _) in zip(turns, split, strict=True) if turn.text]
    names = list(filter(None, labels))
    if not (labels and labels[0]):
        return list(turns)
    is_sure = _is_a_name(names[0], known) or any(turn.speaker for turn in turns)
    if not (is_sure or len(names) == len(labels) > 1 or len(set(names)) < len(names)):
        return list(turns)
    labelled, speaker = [], None
    for turn, (name, rest) in zip(turns, split, strict=True):
        speaker = name or speaker
        labelled.append(turn._replace(text=rest, speaker=turn.speaker or speaker))
    return labelled


def _is_a_name(name: str, known: Container[str]) -> bool:
    return name in known or _MADE_UP_NAME.fullmatch(name) is not None


def _split(turn: Turn, known: Container[str]) -> tuple[str | None, str]:
    """What may be the turn's label, and the rest of its text."""
    if label := _LABEL.match(turn.text):
        name = label["name"] or label["bracketed"]
        # In square brackets, anything but a name is more likely a sound, such as [music].
        is_label = label["name"] or _is_a_name(name, known)
        # ASS may name a speaker both in a field, which can hold no comma, and in the text.
        if is_label and (turn.speaker or name).replace(",", "") == name.replace(",", ""):
            return name, turn.text[label.end() :]
    return None, turn.text
