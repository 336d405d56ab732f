"""Plain lists of phrases."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from ...common.errors import log, require, some_of
from ...common.files import content_lines
from ..words.lexicon import Token
from .automaton import MAX_STATES, TOO_LARGE, Automaton

_QUOTED = r""""(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+'|“[^”\n]*+”"""
# As JSON or Python writes a list, with or without its brackets.
_QUOTED_LIST = re.compile(rf"\s*+\[?(?:\s*+(?:{_QUOTED})\s*+(?:,|(?=\]|\Z)))++\s*+\]?\s*+")
_INNERMOST_GROUP = re.compile(r"\(([^()\[\]]*)\)|\[([^()\[\]]*)\]")
_PLAIN_WORD = re.compile(r"\w(?:\S*\w)?")
# Vosk's entry for all other speech.
_OTHER_SPEECH = "[unk]"


def listed_phrases(text: str) -> Iterator[str]:
    """A phrase for each line, or each entry of a list in quotes. `|` separates more, as in `turn (on | off)`."""
    lines = [line for _, line in content_lines(text)]
    for line in [" ".join(lines)] if _QUOTED_LIST.fullmatch(" ".join(lines)) else lines:
        for entry in map(_unquoted, re.findall(_QUOTED, line)) if _QUOTED_LIST.fullmatch(line) else [line]:
            yield from phrases_in(entry)


def phrases_in(entry: str) -> list[str]:
    """Those that one entry of a list stands for."""
    if entry == _OTHER_SPEECH:
        log.warning("%s is left out of the grammar; use rejection to drop speech that is outside it", _OTHER_SPEECH)
        return []
    return alternatives_in(entry)


def alternatives_in(entry: str) -> list[str]:
    """The phrases that its choices and optional words give."""
    return _alternatives(entry) if "|" in entry or "[" in entry else [entry]


def warn_of_sound_alikes(phrases: Iterable[tuple[str, Sequence[Token], str]]) -> None:
    """Each is a text, its tokens and its tag. Of two that sound the same, either tag might come back."""
    first, pairs = dict[bytes, tuple[str, str]](), list[str]()
    for text, tokens, tag in phrases:
        if tag and tokens and all(token.pronunciations for token in tokens):
            other, its_tag = first.setdefault(b"".join(token.pronunciations[0] for token in tokens), (text, tag))
            if its_tag != tag:
                pairs.append(f"'{other}' and '{text}'")
    if pairs:
        log.warning("these phrases sound the same but have different tags: %s", some_of(pairs, 4))


def _unquoted(entry: str) -> str:
    try:
        return json.loads(entry)
    except ValueError:
        return entry[1:-1].replace("\\", "")


def _alternatives(line: str) -> list[str]:
    # Each group, from the inside out, gives way to its number between null characters, which no text holds.
    groups: list[list[str]] = []

    def expanded(choices: str) -> list[str]:
        found: list[str] = []
        for choice in choices.split("|"):
            phrases = [""]
            for place, piece in enumerate(choice.split("\0")):
                endings = groups[int(piece)] if place % 2 else [piece]
                require(len(found) + len(phrases) * len(endings) <= MAX_STATES, "a line has too many choices; use JSGF")
                phrases = [phrase + ending for phrase in phrases for ending in endings]
            found += phrases
        return found

    def numbered(group: re.Match[str]) -> str:
        groups.append(expanded(group[0][1:-1]) + [""] * group[0].startswith("["))
        return f"\0{len(groups) - 1}\0"

    line, replaced = line.replace("\0", ""), 1
    while replaced:
        line, replaced = _INNERMOST_GROUP.subn(numbered, line)
    return expanded(line)


def within_limits(phrases: Iterable[str]) -> list[str]:
    """The distinct phrases, unless they are sure to need too many states. Reading their words takes far longer."""
    distinct, starts = dict[str, None](), set[int]()
    for phrase in phrases:
        distinct[phrase], start = None, 0
        for word in _PLAIN_WORD.findall(phrase):
            starts.add(start := hash((start, word)))
        require(len(starts) < MAX_STATES, TOO_LARGE)
    return list(distinct)


def phrase_automaton(tagged: Mapping[tuple[str, ...], str]) -> Automaton:
    """Each phrase has a tag, or "". All are equally likely. Phrases that start alike share states."""
    phrases = list(filter(None, tagged))
    require(phrases, "the grammar has no phrases")
    automaton = Automaton()
    root, following = automaton.new_state(), dict[tuple[int, str], int]()
    automaton.add_skip(Automaton.START, root, -math.log(len(phrases)))
    for phrase in phrases:
        state = root
        for word in phrase:
            if (state, word) not in following:
                following[state, word] = automaton.new_state()
                automaton.add_phrase([word], state, following[state, word])
            state = following[state, word]
        automaton.add_skip(state, Automaton.FINAL, tag=tagged[phrase])
    return automaton
