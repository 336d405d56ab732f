"""Names that a user gave, such as "iPhone" or "the Rolling Stones", found among recognised words to be spelt alike."""

import re
from collections.abc import Iterable, Sequence

from .dictionary import fold
from .figures import Written
from .spoken_forms import has_digit, is_read_by_rule, spoken_forms

_EDGES = "\"“”‘’'(),;:!?"
# A model may hear one written word as several: "Coca-Cola", "YouTube".
_BREAKS = [re.compile(r"\s"), re.compile(r"[-–/_.]"), re.compile(r"[-–/_.]|(?<=[a-z])(?=[A-Z])")]


class Spellings:
    """The words of a phrase get its spelling only together: "Will Smith" leaves any other "will" alone."""

    def __init__(self, phrases: Iterable[str] = (), earlier: "Spellings | None" = None) -> None:
        # By the words as they are recognised: each written word, with how many of those it stands for.
        self._names: dict[tuple[str, ...], list[tuple[str, int]]] = dict(earlier._names) if earlier else {}
        for phrase in phrases:
            tokens = list(filter(None, map(_bare, phrase.split())))
            if all(token.islower() and token.isalpha() for token in tokens):
                continue
            for breaks in _BREAKS:
                parts = [[fold(token)] if is_read_by_rule(token) else _parts(token, breaks) for token in tokens]
                heard = tuple(part for own in parts for part in own)
                self._names[heard] = [(token, len(own)) for token, own in zip(tokens, parts, strict=True)]
            # The search may take C++ for the words that say it.
            for form in spoken_forms(tokens[0]) if len(tokens) == 1 and not has_digit(tokens[0]) else ():
                for heard in (tuple(form.split()), tuple(form.replace(".", "").split())):
                    self._names[heard] = [(tokens[0], len(heard))]
        self._longest = max(map(len, self._names), default=0)

    def find(self, words: Sequence[str]) -> list[Written]:
        """The words of the names among `words`, in order. Of names that start together, the longest is taken."""
        folded, found, at = list(map(fold, words)) if self._names else [], list[Written](), 0
        while at < len(folded):
            stops = range(min(at + self._longest, len(folded)), at, -1)
            name = next(filter(None, (self._names.get(tuple(folded[at:stop])) for stop in stops)), [])
            for text, count in name:
                found.append(Written(text, at, at + count))
                at += count
            at += not name
        return found


def _bare(token: str) -> str:
    """Without the punctuation around it. Initials keep their last dot."""
    token = token.strip(_EDGES)
    token = token if "." in token.strip(".") else token.rstrip(".")
    return token if any(character.isalnum() for character in token) else ""


def _parts(token: str, breaks: re.Pattern[str]) -> list[str]:
    return [fold(part) for part in breaks.split(token) if part]
