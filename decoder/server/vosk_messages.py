"""The messages of Vosk's WebSocket protocol, in and out."""

import dataclasses
import json
from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import Any, Literal

from ...common.errors import LexitreeError
from ...frontend.audio.samples import check_rate
from ..lattice.public import join_lattices
from ..results import Final, Partial, Word, text_of
from .refusals import Refusal

_UNKNOWN = "[unk]"
_MOST_ALTERNATIVES = 100


@dataclasses.dataclass(frozen=True)
class ClientSettings:
    sample_rate: int = 8000
    phrases: tuple[str, ...] = ()
    hears_unknown: bool = False
    words: bool = True
    max_alternatives: int = 0
    # Our own keys. `before` is the end of the text so far, which decides the next capital and space. It is None
    # unless the latest message gave it.
    language: str = ""
    written: bool = False
    spoken_punctuation: bool = False
    before: str | None = None

    @property
    def is_written(self) -> bool:
        return self.written or self.spoken_punctuation


def read_text(text: str, settings: ClientSettings) -> ClientSettings | Literal["eof", "reset"]:
    """A command, or `settings` as the message changes it."""
    try:
        message = json.loads(text)
    except (ValueError, RecursionError):
        raise Refusal("bad_request", "a text message must be JSON; send audio in binary messages") from None
    if isinstance(message, dict):
        if isinstance(message.get("config"), dict):
            return _changed(settings, message["config"])
        if "eof" in message:
            return "eof"
        if "reset" in message:
            return "reset"
    raise Refusal("bad_request", 'a text message must be {"config": {...}}, {"reset": 1} or {"eof": 1}')


def _changed(settings: ClientSettings, given: dict[str, Any]) -> ClientSettings:
    """Other keys, `model` among them, are passed over."""
    switches = ("words", "written", "spoken_punctuation")
    changes: dict[str, Any] = {key: bool(given[key]) for key in switches if key in given}
    changes["before"] = given["before"] if isinstance(given.get("before"), str) else None
    if "language" in given:
        changes["language"] = given["language"] if isinstance(given["language"], str) else ""
    if "sample_rate" in given:
        try:
            changes["sample_rate"] = check_rate(_number(given, "sample_rate"))
        except LexitreeError as error:
            raise Refusal("bad_request", f"sample_rate: {error}") from None
    if "max_alternatives" in given:
        changes["max_alternatives"] = int(min(_MOST_ALTERNATIVES, max(0, _number(given, "max_alternatives"))))
    if "phrase_list" in given:
        changes["phrases"], changes["hears_unknown"] = _phrases(given["phrase_list"] or [])
    return dataclasses.replace(settings, **changes)


def _number(given: dict[str, Any], key: str) -> float:
    try:
        return float(given[key])
    except (TypeError, ValueError, OverflowError):
        raise Refusal("bad_request", f"{key} must be a number") from None


def _phrases(listed: object) -> tuple[tuple[str, ...], bool]:
    if not isinstance(listed, list) or not all(isinstance(phrase, str) for phrase in listed):
        raise Refusal("bad_request", "phrase_list must be a list of strings")
    # Other speech may come between any two phrases, so an [unk] inside one splits it.
    parts = [part.split() for phrase in listed for part in phrase.split(_UNKNOWN)]
    return tuple(map(" ".join, filter(None, parts))), any(_UNKNOWN in phrase for phrase in listed)


def partial_reply(partial: Partial | None, settings: ClientSettings) -> str:
    """Laid out to the byte as Vosk does, because some clients search the text instead of parsing it."""
    text = ((settings.is_written and partial.spoken) or partial.text) if partial else ""
    return f'{{\n  "partial" : {json.dumps(text, ensure_ascii=False)}\n}}'


def final_reply(finals: Sequence[Final], settings: ClientSettings) -> str:
    """One reply, however many utterances ended within the message. Written words come beside the spoken ones."""
    words = tuple(word for final in finals for word in (settings.is_written and final.spoken) or final.words)
    if settings.max_alternatives:
        reply: dict[str, Any] = {"alternatives": _alternatives(finals, words, settings)}
    else:
        reply = {"result": list(map(_scored, words))} if words and settings.words else {}
        reply["text"] = text_of(words)
    if settings.is_written:
        reply["written"] = [_scored(word) | {"word": word.spaced} for final in finals for word in final.words]
    return json.dumps(reply, indent=2, separators=(",", " : "), ensure_ascii=False)


def _timed(word: Word) -> dict[str, Any]:
    return {"end": round(word.end, 3), "start": round(word.start, 3), "word": word.word}


def _scored(word: Word) -> dict[str, Any]:
    return {"conf": word.confidence} | _timed(word)


def _alternatives(finals: Sequence[Final], words: tuple[Word, ...], settings: ClientSettings) -> list[dict[str, Any]]:
    """The chosen words come first, though the lattice's best path may differ from them."""
    scores = {text_of(words): 0.0}
    lattices = [final.lattice for final in finals if final.lattice and final.words]
    for other in join_lattices(lattices).nbest(settings.max_alternatives) if lattices else ():
        scores.setdefault(other.text, other.score)
    return [
        {"confidence": score}
        | ({"result": list(map(_timed, timed_like(text.split(), words)))} if text and settings.words else {})
        | {"text": text}
        for text, score in list(scores.items())[: settings.max_alternatives]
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
