"""The messages of Vosk's WebSocket protocol, in and out."""

import dataclasses
import json
import re
from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import Any, Literal

from ...common.errors import LexitreeError
from ...frontend.audio.samples import check_rate
from ..lattice.public import join_lattices
from ..output.written import written_text, written_words
from ..results import Final, Word, text_of
from .refusals import Refusal

_UNKNOWN = "[unk]"
# Punctuation parts words as spaces do.
_WORD = re.compile(r"[^\W_]+(?:'[^\W_]+)?")
_MOST_ALTERNATIVES = 100
_BEFORE_CHARACTERS = 100


@dataclasses.dataclass(frozen=True)
class Config:
    sample_rate: int = 8000
    phrases: tuple[str, ...] = ()
    hears_unknown: bool = False
    words: bool = True
    max_alternatives: int = 0
    # Our own keys. `before` is the end of the text so far, which decides the next capital and space.
    written: bool = False
    spoken_punctuation: bool = False
    before: str = ""


def read_text(text: str, config: Config, max_grammar_words: int) -> Config | Literal["eof", "reset"]:
    """A command, or `config` as the message changes it."""
    try:
        message = json.loads(text)
    except (ValueError, RecursionError):
        raise Refusal("bad_request", "a text message must be JSON; send audio in binary messages") from None
    if isinstance(message, dict):
        if isinstance(message.get("config"), dict):
            return _changed(config, message["config"], max_grammar_words)
        if "eof" in message:
            return "eof"
        if "reset" in message:
            return "reset"
    raise Refusal("bad_request", 'a text message must be {"config": {...}}, {"reset": 1} or {"eof": 1}')


def _changed(config: Config, given: dict[str, Any], max_grammar_words: int) -> Config:
    """Other keys, `model` among them, are passed over."""
    switches = ("words", "written", "spoken_punctuation")
    changes: dict[str, Any] = {key: bool(given[key]) for key in switches if key in given}
    if isinstance(given.get("before"), str):
        changes["before"] = given["before"][-_BEFORE_CHARACTERS:]
    if "sample_rate" in given:
        try:
            changes["sample_rate"] = check_rate(_number(given, "sample_rate"))
        except LexitreeError as error:
            raise Refusal("bad_request", f"sample_rate: {error}") from None
    if "max_alternatives" in given:
        changes["max_alternatives"] = int(min(_MOST_ALTERNATIVES, max(0, _number(given, "max_alternatives"))))
    if "phrase_list" in given:
        changes["phrases"], changes["hears_unknown"] = _phrases(given["phrase_list"] or [], max_grammar_words)
    return dataclasses.replace(config, **changes)


def _number(given: dict[str, Any], key: str) -> float:
    try:
        return float(given[key])
    except (TypeError, ValueError, OverflowError):
        raise Refusal("bad_request", f"{key} must be a number") from None


def _phrases(listed: object, max_words: int) -> tuple[tuple[str, ...], bool]:
    if not isinstance(listed, list) or not all(isinstance(phrase, str) for phrase in listed):
        raise Refusal("bad_request", "phrase_list must be a list of strings")
    count = sum(len(_WORD.findall(phrase)) for phrase in listed)
    if count > max_words:
        raise Refusal("too_large", f"phrase_list has {count} words; the limit is {max_words} (--max-grammar-words)")
    # Other speech may come between any two phrases, so an [unk] inside one splits it.
    parts = [part.split() for phrase in listed for part in phrase.split(_UNKNOWN)]
    # Vosk only favours the phrases, and its clients often list a vocabulary as one.
    phrases = [*map(" ".join, filter(None, parts)), *(word for part in parts for word in part)]
    return tuple(dict.fromkeys(phrases)), any(_UNKNOWN in phrase for phrase in listed)


def partial_reply(text: str) -> str:
    """Laid out to the byte as Vosk does, because some clients search the text instead of parsing it."""
    return f'{{\n  "partial" : {json.dumps(text, ensure_ascii=False)}\n}}'


def final_reply(finals: Sequence[Final], config: Config) -> tuple[str, Config]:
    """One reply, however many utterances ended within the message, and the config for the next."""
    words = tuple(word for final in finals for word in final.words)
    if config.max_alternatives:
        reply: dict[str, Any] = {"alternatives": _alternatives(finals, words, config)}
    else:
        reply = {"result": list(map(_scored, words))} if words and config.words else {}
        reply["text"] = text_of(words)
    if config.written or config.spoken_punctuation:
        reply["written"], before = [], config.before
        for word in written_words(words, figures=config.written, punctuation=config.spoken_punctuation, before=before):
            spaced = written_text([word], before)
            reply["written"].append(_scored(word) | {"word": spaced})
            before = (before + spaced)[-_BEFORE_CHARACTERS:]
        config = dataclasses.replace(config, before=before)
    return json.dumps(reply, indent=2, separators=(",", " : "), ensure_ascii=False), config


def _timed(word: Word) -> dict[str, Any]:
    return {"end": round(word.end, 3), "start": round(word.start, 3), "word": word.word}


def _scored(word: Word) -> dict[str, Any]:
    return {"conf": word.confidence} | _timed(word)


def _alternatives(finals: Sequence[Final], words: tuple[Word, ...], config: Config) -> list[dict[str, Any]]:
    """The chosen words come first, though the lattice's best path may differ from them."""
    scores = {text_of(words): 0.0}
    lattices = [final.lattice for final in finals if final.lattice and final.words]
    for other in join_lattices(lattices).nbest(config.max_alternatives) if lattices else ():
        scores.setdefault(other.text, other.score)
    return [
        {"confidence": score}
        | ({"result": list(map(_timed, timed_like(text.split(), words)))} if text and config.words else {})
        | {"text": text}
        for text, score in list(scores.items())[: config.max_alternatives]
    ]


def timed_like(spellings: Sequence[str], chosen: Sequence[Word]) -> list[Word]:
    """An alternative has no times of its own. Its words share out those of the chosen words that they replace."""
    words: list[Word] = []
    matcher = SequenceMatcher(None, [word.word for word in chosen], spellings, autojunk=False)
    for change, first, stop, own_first, own_stop in matcher.get_opcodes():
        if change == "equal":
            words += chosen[first:stop]
        elif change != "delete":
            start = chosen[first].start if first < len(chosen) else chosen[-1].end
            step = (chosen[stop - 1].end - start) / (own_stop - own_first) if change == "replace" else 0.0
            for place, spelling in enumerate(spellings[own_first:own_stop]):
                words.append(Word(spelling, start + place * step, start + (place + 1) * step, 0.0))
    return words
