"""Whole numbers from English words. Where one number ends and the next begins is decided by their sizes."""

from collections.abc import Sequence
from typing import NamedTuple

from .spoken_forms import SCALES

_ONES = (
    "one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen seventeen"
    " eighteen nineteen"
)
_TENS = "twenty thirty forty fifty sixty seventy eighty ninety"
_IRREGULAR = {"one": "first", "two": "second", "three": "third", "five": "fifth", "eight": "eighth"}
_IRREGULAR |= {"nine": "ninth", "twelve": "twelfth"}
ZEROS = frozenset(("zero", "nought", "oh", "o", "o."))


def _ordinal(name: str) -> str:
    head, hyphen, last = name.rpartition("-")
    return head + hyphen + _IRREGULAR.get(last, last[:-1] + "ieth" if last.endswith("y") else last + "th")


CARDINALS = {name: value for value, name in enumerate(_ONES.split(), 1)}
DIGITS = {name: str(value) for name, value in CARDINALS.items() if value < 10} | dict.fromkeys(ZEROS, "0")
CARDINALS |= {name: 10 * tens for tens, name in enumerate(_TENS.split(), 2)}
CARDINALS |= {f"{ten}-{one}": CARDINALS[ten] + CARDINALS[one] for ten in _TENS.split() for one in _ONES.split()[:9]}
ORDINALS = {_ordinal(name): value for name, value in CARDINALS.items()}
MULTIPLIERS = {"hundred": 100} | {name: 1000**power for power, name in enumerate(SCALES, 1)}
_FACTORS = MULTIPLIERS | {_ordinal(name): value for name, value in MULTIPLIERS.items()}


class Number(NamedTuple):
    value: int
    is_ordinal: bool
    stop: int

    @property
    def figures(self) -> str:
        """Such as "25" or "21st"."""
        ending = "th" if self.value % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(self.value % 10, "th")
        return f"{self.value}{ending * self.is_ordinal}"


class NumberWords:
    """Words in lower case, and the numbers that start at any of them."""

    def __init__(self, words: Sequence[str]) -> None:
        self.words = list(words)

    def __getitem__(self, at: int) -> str:
        return self.words[at] if 0 <= at < len(self.words) else ""

    def number(self, at: int) -> Number | None:
        """The longest that leaves no "hundred" or "thousand" without its count. It has no decimals."""
        if self[at] in ("zero", "nought"):
            return Number(0, False, at + 1)
        found, limit = None, 10**15
        while group := self._group(at, is_first=found is None):
            # In "ten thousand and twenty thousand", the second "thousand" shows that a new number has begun.
            if group.value * self._scale_after(group) >= limit:
                break
            total, scale = found.value if found else 0, _FACTORS.get(self[group.stop], 0)
            if group.is_ordinal or scale < 1000:
                return group._replace(value=total + group.value)
            found = Number(total + group.value * scale, self[group.stop] not in MULTIPLIERS, group.stop + 1)
            if found.is_ordinal:
                break
            at, limit = found.stop + (self[found.stop] == "and"), scale
        return found

    def digits(self, at: int) -> str:
        """Those said one by one from here."""
        stop = at
        while self[stop] in DIGITS:
            stop += 1
        return "".join(DIGITS[word] for word in self.words[at:stop])

    def below_hundred(self, at: int) -> Number | None:
        if not (value := CARDINALS.get(self[at])):
            return Number(ORDINALS[self[at]], True, at + 1) if self[at] in ORDINALS else None
        last = CARDINALS.get(self[at + 1]) or ORDINALS.get(self[at + 1])
        # "Twenty first quarter" is the end of a year, and then a part of it.
        is_apart = self[at + 1] in ORDINALS and self[at + 2] in ("quarter", "half")
        if value >= 20 and value % 10 == 0 and last and last < 10 and not is_apart:
            return Number(value + last, self[at + 1] in ORDINALS, at + 2)
        return Number(value, False, at + 1)

    def _group(self, at: int, is_first: bool) -> Number | None:
        """What may stand before "thousand": up to hundreds."""
        is_article = is_first and self[at] == "a" and self[at + 1] in MULTIPLIERS
        head = Number(1, False, at + 1) if is_article else self.below_hundred(at)
        # Thousands hardly ever end in an ordinal: "two thousand nineteen second quarter".
        if not head or (head.is_ordinal and not is_first and self[head.stop] in ("quarter", "half")):
            return None
        if head.is_ordinal or _FACTORS.get(self[head.stop]) != 100:
            return head
        hundreds = Number(100 * head.value, self[head.stop] != "hundred", head.stop + 1)
        tail = None if hundreds.is_ordinal else self.below_hundred(hundreds.stop + (self[hundreds.stop] == "and"))
        if not tail or self[tail.stop] == "hundred":
            return hundreds
        return tail._replace(value=hundreds.value + tail.value)

    def _scale_after(self, group: Number) -> int:
        """What multiplies it, perhaps after some decimals."""
        at = group.stop
        if self[at] == "point":
            at += 1
            while self[at] in DIGITS or self[at] in CARDINALS:
                at += 1
        return 1 if group.is_ordinal else _FACTORS.get(self[at], 1)
