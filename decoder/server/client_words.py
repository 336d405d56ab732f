"""The words that a client brings, and the recognizer that hears them."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from ...common.errors import LexitreeError
from ..recognizer import Recognizer
from .refusals import Refusal, without_flags
from .workers import LiveWorkers, Workers

_KEPT_RECOGNIZERS = 8
# Even if all its words must be guessed, a list of so many characters is ready in a small part of a second.
_SHORT_LIST_CHARACTERS = 400
# Punctuation parts words as spaces do.
_WORD = re.compile(r"[^\W_]+(?:'[^\W_]+)?")
_ITEM_BREAK = re.compile(r"[;:\n()\"“”，、。]|[,.!?](?=\s|$)|,(?!\d)")
# An item of more words than this is a sentence, and not a name.
_LONGEST_TERM = 4
_LONGEST_HINT_CHARACTERS = 200


class ClientWords(NamedTuple):
    # Hear only the words of these, in any order; and if `unknown`, other speech as `[unk]`.
    phrases: tuple[str, ...] = ()
    unknown: bool = False
    # Favour these. If there are too many, the first ones count.
    hints: tuple[str, ...] = ()


def hints_in(text: str) -> list[str]:
    """What to favour for a prompt, which may be a list or prose: each word, and each short item as a phrase."""
    items = [item.split() for item in _ITEM_BREAK.split(text)]
    terms = [" ".join(words) for words in items if 1 < len(words) <= _LONGEST_TERM]
    return [*(word for words in items for word in words), *terms]


class ClientRecognizers:
    """Short lists take turns on one thread. A long one gets a thread of its own, and so holds up no other."""

    def __init__(self, recognizer: Recognizer, max_words: int, clients: int, live: LiveWorkers) -> None:
        self._recognizer, self._max_words, self._live = recognizer, max_words, live
        self._short, self._long = Workers("short lists", 1), Workers("long lists", clients)
        self._build = lru_cache(_KEPT_RECOGNIZERS)(self._built)

    async def for_words(self, words: ClientWords) -> Recognizer:
        if not any(words):
            return self._recognizer
        is_short = sum(map(len, words.phrases + words.hints)) <= _SHORT_LIST_CHARACTERS
        return await (self._short if is_short else self._long).run(self._build, words)

    def close(self) -> None:
        self._short.close()
        self._long.close()

    def _built(self, words: ClientWords) -> Recognizer:
        self._live.give_way()
        recognizer = self._with_phrases(words) if words.phrases or words.unknown else self._with_hints(words.hints)
        # What a first stream loads must not wait for the client's audio.
        recognizer.stream().finish()
        return recognizer

    def _with_phrases(self, words: ClientWords) -> Recognizer:
        count = sum(len(_WORD.findall(phrase)) for phrase in words.phrases)
        if count > self._max_words:
            raise Refusal("too_large", f"phrase_list has {count} words; the limit is {self._max_words}")
        try:
            return self._recognizer.with_phrases(words.phrases, unknown=words.unknown, any_order=True)
        except LexitreeError as error:
            raise Refusal("bad_request", f"phrase_list: {without_flags(error)}") from None

    def _with_hints(self, hints: Iterable[str]) -> Recognizer:
        kept, room = [], self._max_words
        for hint in dict.fromkeys(hint for hint in hints if len(hint) <= _LONGEST_HINT_CHARACTERS):
            if (room := room - len(_WORD.findall(hint))) < 0:
                break
            kept.append(hint)
        return self._recognizer.with_hints(kept)
