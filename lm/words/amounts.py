"""Spoken quantities and strings of digits, written in figures."""

from itertools import pairwise
from typing import NamedTuple

from . import figure_cues as cues
from .number_words import CARDINALS, DIGITS, MULTIPLIERS, ORDINALS, ZEROS, Number, NumberWords
from .spoken_forms import SCALES

_FEWEST_DIGITS_IN_CODE, _COMMAS_FROM = 3, 10_000
_TELEPHONE_LENGTHS = (7, 10, 11)
_REPEATS = {"double": 2, "triple": 3}
_FRACTIONS = cues.set_of("half quarter quarters thirds fifths tenths") | ORDINALS.keys()
_PARTS_OF_ONE = cues.set_of("half halves thirds quarter quarters fourths fifths sixths eighths tenths sixteenths")
# Stands for an "and" that parts two numbers, so that no number is read across it.
_PARTING = "&"
_LONGEST_RANGE = 40  # in words


class Written(NamedTuple):
    """The spoken words from `start` up to `stop`, as they are written."""

    text: str
    start: int
    stop: int


class _Amount(NamedTuple):
    figures: str
    # A word such as "million" that stays a word after them; it is the last one before `stop`.
    scale: str
    stop: int


class Amounts(NumberWords):
    """Each rule gives what is written for the words from `at` on, or nothing if they are not of its kind."""

    def part_numbers(self) -> set[int]:
        """Mark each "and" that stands between two numbers. Returns the places of words that leave this in doubt."""
        doubtful: set[int] = set()
        for at, word in enumerate(self.words):
            if word == "between":
                doubtful.update(self._part_range(at + 1))
            elif word == "and" and self[at - 1] in SCALES and (rest := self._amount(at + 1)):
                # Sales of two million and thirty percent growth.
                is_large = self[at - 1] != "thousand" and (self[rest.stop] in cues.PERIODS or "." in rest.figures)
                if is_large or self[rest.stop] == "percent":
                    self.words[at] = _PARTING
            elif word == "point" and not self._follows_number(at) and not self._is_decimal_point(at):
                # In "a point five percent rise", a figure after the word "point" would be ten times too large.
                if self[at - 1] not in cues.BEFORE_NOUN_POINT:
                    doubtful.update(range(at + 1, self.run_stop(at + 1)))
            elif word == "thousand":
                # "A thousand and fifty million" may be one number or two.
                stop, number = self.run_stop(at), self.cardinal(at - 1, 1000, 9999)
                if number and number.stop < stop and self[stop - 1] in SCALES[1:]:
                    doubtful.update(range(at - 1, stop))
        return doubtful

    def _part_range(self, at: int) -> range:
        stop = self.run_stop(at)
        while self[stop] == "and" and self.run_stop(stop + 1) > stop + 1:
            stop = self.run_stop(stop + 1)
        if stop - at > _LONGEST_RANGE:
            return range(at, stop)

        def value(start: int, stop: int) -> float | None:
            amount = Amounts(self.words[start:stop])._amount(0)
            is_whole = amount and amount.stop == stop - start
            return float(amount.figures) * MULTIPLIERS.get(amount.scale, 1) if amount and is_whole else None

        joints = [place for place in range(at, stop) if self[place] == "and"]
        ends = {place: (value(at, place), value(place + 1, stop)) for place in joints}
        rises = {place: low < high for place, (low, high) in ends.items() if low is not None and high is not None}
        is_one_number = value(at, stop) is not None
        if not rises or (is_one_number and self[stop + (self[stop] in cues.MEASURES)] == "and" and self[stop] != "and"):
            return range(0)
        choices = [place for place, is_rising in rises.items() if is_rising] or ([] if is_one_number else list(rises))
        if len(choices) != 1:
            return range(at, stop)
        self.words[choices[0]] = _PARTING
        return range(0)

    def continues(self, at: int) -> bool:
        """Whether the word here may belong to the same figure as the one before it."""
        word, after = self[at], self[at + 1]
        if not self._follows_number(at):
            return False
        if word in ("point", *_REPEATS) or word in ZEROS - {"zero"}:
            return after in DIGITS or (word == "point" and after in CARDINALS)
        return word in CARDINALS or word in MULTIPLIERS or word == "zero" or ORDINALS.get(word, 0) >= 10

    def _follows_number(self, at: int) -> bool:
        return any(self[at - 1] in words for words in (CARDINALS, DIGITS, MULTIPLIERS))

    def is_plural(self, at: int) -> bool:
        """Whether this may be what a number before it counts. Verbs such as "leaves" pass too."""
        word = self[at]
        has_ending = word.endswith("s") and not word.endswith(("'s", "ss", "us", "his")) and word not in cues.NOT_PLURAL
        return has_ending or word in ("people", "men", "women", "children")

    def as_said(self, at: int, stop: int) -> list[Written]:
        return [Written(self[place], place, place + 1) for place in range(at, stop)]

    def run_stop(self, at: int) -> int:
        """The end of the number words that start here; `at` if none do."""
        stop = at + ((self[at] == "a" and self[at + 1] in MULTIPLIERS) or self._is_decimal_point(at))
        if not (self[stop] in CARDINALS or self[stop] in MULTIPLIERS or self[stop] in DIGITS):
            return at
        while True:
            stop += 1
            if self[stop] == "and" and self[stop - 1] in MULTIPLIERS and self.below_hundred(stop + 1):
                stop += 1
            elif not self.continues(stop):
                return stop
            elif self[stop] in ("point", *_REPEATS):
                stop += 1

    def cardinal(self, at: int, least: int, most: int) -> Number | None:
        number = self.number(at)
        return number if number and not number.is_ordinal and least <= number.value <= most else None

    def is_measure(self, at: int) -> bool:
        """Whether this word shows the number before it to be a quantity."""
        is_part_of_year = self[at] == "second" and self[at + 1] in ("quarter", "half")
        is_decimal = self[at] == "point" and self.continues(at)
        return (
            (self[at] in cues.MEASURES and not is_part_of_year)
            or is_decimal
            or self.words[at : at + 2] == ["per", "cent"]
        )

    def counting(self, at: int) -> list[Written]:
        """13 14 15; 20 30 40%."""
        numbers: list[Number] = []
        while (not numbers or self.continues(numbers[-1].stop)) and (
            number := self.cardinal(numbers[-1].stop if numbers else at, 1, 10**6)
        ):
            if len(numbers) > 1 and number.value - numbers[-1].value != numbers[1].value - numbers[0].value:
                return []
            numbers.append(number)
        if len(numbers) < 3 or not numbers[0].value < numbers[-1].value >= 10:
            return []
        starts = [at, *(number.stop for number in numbers[:-1])]
        counted = [Written(number.figures, start, number.stop) for number, start in zip(numbers, starts, strict=True)]
        return counted[:-1] + (self.quantity(starts[-1]) or counted[-1:])

    def code(self, at: int) -> list[Written]:
        """A telephone number, a room or the like: digits one by one, perhaps with pairs and "eight hundred"."""
        groups, stop = list[str](), at
        while (not groups or self.continues(stop) or self[stop] in ZEROS) and (group := self._digit_group(stop)):
            groups.append(group.text)
            stop = group.stop
        digits, singles = (
            "".join(groups),
            sum(1 + (word in _REPEATS) for word in self.words[at:stop] if word in DIGITS or word in _REPEATS),
        )
        if len(groups) < 2 or len(digits) < _FEWEST_DIGITS_IN_CODE or self.is_measure(stop):
            return []
        if not digits.strip("0") and self[at] != "zero":
            return []
        if self._is_estimate_or_count(groups, stop):
            return []
        if not MULTIPLIERS.keys().isdisjoint(self.words[at:stop]):
            # "Eight hundred five" is 805, unless a telephone number's length says otherwise.
            is_whole = len(digits) in _TELEPHONE_LENGTHS and not self.continues(stop)
            # The groups are North America's, where no number starts with a zero.
            american = filter(None, (digits[:-10], digits[-10:-7], digits[-7:-4], digits[-4:]))
            parts = [digits] if digits[0] == "0" else american
            return (
                [Written("-".join(parts), at, stop)]
                if is_whole and sum(len(group) == 1 for group in groups) >= 3
                else []
            )
        is_spelt = all(word in DIGITS or word in _REPEATS for word in self.words[at:stop])
        is_telephone = len(digits) in _TELEPHONE_LENGTHS and singles >= 3
        is_label = self[at - 1] in cues.NUMBERED or (self[at - 1] == "is" and self[at - 2] in cues.NUMBERED)
        return [Written(digits, at, stop)] if is_spelt or is_telephone or is_label else []

    def _is_estimate_or_count(self, groups: list[str], stop: int) -> bool:
        """Three, four, five people; page ten, eleven; ten, nine, eight."""
        steps = {int(later) - int(earlier) for earlier, later in pairwise(groups)}
        is_counted = self.is_plural(stop) or self[stop] == "of"
        is_counting = steps in ({1}, {-1}) and (is_counted or any(len(group) > 1 for group in groups))
        return is_counting or self[stop] == "people"

    def _digit_group(self, at: int) -> Written | None:
        if self[at] in _REPEATS and self[at + 1] in DIGITS:
            return Written(DIGITS[self[at + 1]] * _REPEATS[self[at]], at, at + 2)
        number = Number(0, False, at + 1) if self[at] in ZEROS else self.below_hundred(at)
        if not number or number.is_ordinal:
            return None
        factor = MULTIPLIERS[self[number.stop]] if number.value and self[number.stop] in ("hundred", "thousand") else 1
        return Written(str(number.value * factor), at, number.stop + (factor > 1))

    def count_of_sized(self, at: int) -> list[Written]:
        """Two $20 bills; three 10 minute breaks."""
        count = self.cardinal(at, 2, 9)
        size = count and self.cardinal(count.stop, 10, 99)
        if not (size and self[size.stop] in cues.SIZES and self[size.stop + 1].endswith("s")):
            return []
        return [Written(self[at], at, at + 1), *self.quantity(at + 1)]

    def quantity(self, at: int) -> list[Written]:
        """25, -3.5, 12,000, 2 million, 5%, $5.50."""
        is_negative = self._is_sign(at)
        is_one = self[at] == "a" and self[at + 1] in cues.SYMBOL_OF and self._cents(at + 2)
        amount = _Amount("1", "", at + 1) if is_one else self._amount(at + is_negative)
        if not amount or self.continues(amount.stop) or self._is_vague(at + is_negative, amount):
            return []
        figures, scale, stop = amount
        sign, unit = "-" * is_negative, self[stop]
        if not scale and (unit == "percent" or (unit, self[stop + 1]) == ("per", "cent")):
            return [Written(f"{sign}{_grouped(figures)}%", at, stop + 1 + (unit == "per"))]
        if unit in cues.SYMBOL_OF and (money := self._money(at, sign, amount)):
            return money
        is_small = figures.isdigit() and len(figures) == 1 and not (sign or scale)
        is_needed = unit in cues.UNITS or unit in cues.SYMBOL_OF or self[at - 1] in cues.LABELS
        is_needed = is_needed or self._opens_range(stop)
        if (is_small and not is_needed) or (scale and self[at] == "a" and stop == at + 2):
            return []
        scale_word = [Written(scale, stop - 1, stop)] if scale else []
        return [Written(sign + _grouped(figures), at, stop - bool(scale)), *scale_word]

    def _money(self, at: int, sign: str, amount: _Amount) -> list[Written]:
        """Nothing if the currency after `amount` should stay a word."""
        figures, scale, stop = amount
        symbol, cents = cues.SYMBOL_OF[self[stop]], self._cents(stop + 1) if figures.isdigit() and not scale else None
        may_be_weight = symbol == "£" and not cues.OF_WEIGHT.isdisjoint(self.words[max(at - 3, 0) : stop + 4])
        is_bare = cents and self[cents.stop - 1] not in cues.HUNDREDTHS
        if cents and is_bare and (may_be_weight or self[cents.stop] not in cues.AFTER_PRICE | {""}):
            return self.as_said(at, cents.stop)
        # "Three hundred dollar bills" may be three bills.
        if self[stop + 1] in cues.MONEY_PIECES and stop > at + 1:
            return self.as_said(at, stop)
        # Pounds are as often a weight.
        if symbol == "£" and not cents and (not scale or may_be_weight or self[stop + 1] == "of"):
            return []
        # In "five to ten dollars", the currency is of both.
        if not cents and self[at - 1] in ("to", "or", _PARTING) and self._follows_number(at - 1):
            return []
        money = sign + symbol + _grouped(figures, 1000)
        if scale:
            return [Written(money, at, stop - 1), Written(scale, stop - 1, stop + 1)]
        return [Written(f"{money}.{cents.value:02}", at, cents.stop) if cents else Written(money, at, stop + 1)]

    def _is_sign(self, at: int) -> bool:
        if self[at] not in ("minus", "negative") or self.words[max(at - 2, 0) : at] == ["plus", "or"]:
            return False
        unit, before = self[self.run_stop(at + 1)], self[at - 1]
        if unit in cues.PERIODS or unit == "times":
            return False
        is_temperature = unit == "degrees" and not self._follows_number(at) and before != "degrees"
        return not before or before in cues.BEFORE_SIGN or is_temperature

    def _is_vague(self, at: int, amount: _Amount) -> bool:
        """Whether figures would say something else than these words do."""
        # A hundred and two thirds.
        if self[amount.stop] in _PARTS_OF_ONE and self[amount.stop - 2] == "and" and amount.stop - 2 > at:
            return True
        if self[at] == "a":
            # "A million two" is 1.2 million as often as not.
            is_clipped = self[at + 1] in SCALES[1:] and self[at + 2] in CARDINALS and amount.stop <= at + 4
            # Half a million; a quarter of a million.
            return self[at - 1 - (self[at - 1] == "of")] in _FRACTIONS or is_clipped
        if (self[at - 1], self[at], self[at + 1]) == ("at", "one", "point") or self[at] == "point":
            is_plain = self[at] == "point" and len(amount.figures) > len("0.0")
            return not (amount.scale or self.is_measure(amount.stop) or is_plain)
        whole = int(amount.figures.partition(".")[0])
        # The rest belongs to something else: "our two million thirty day loan", "two trillion six point three billion".
        is_odd = self[amount.stop] == "percent" or self[amount.stop] in cues.SIZES - cues.SYMBOL_OF.keys()
        if whole > 10**6 and (amount.scale or (is_odd and whole % 1000)):
            return True
        # Two or three hundred.
        low = self._low_end(at)
        count = self.below_hundred(at)
        is_hundreds = count and self.words[count.stop : amount.stop] == ["hundred"]
        return bool(low and is_hundreds and low * 100 < whole)

    def _low_end(self, at: int) -> int | None:
        """The small number before "to", "or" or "and" that may share the scale of the one here."""
        if self[at - 1] not in ("to", "or", "and", _PARTING):
            return None
        stop = next((place for place in (at - 3, at - 4) if self[place] == "point" and self.continues(place)), at - 1)
        for start in range(stop - 4, stop):
            if start >= 0 and (low := self.cardinal(start, 1, 999)) and low.stop == stop:
                return None if self.continues(start) else low.value
        return None

    def _opens_range(self, stop: int) -> bool:
        """Whether the number that ends here shares a unit or a scale with the next, as in "5 to 10%"."""
        high = self._amount(stop + 1) if self[stop] in ("to", "or", _PARTING) else None
        if not high or self._is_vague(stop + 1, high):
            return False
        return bool(high.scale) or any(self[high.stop] in words for words in (cues.UNITS, cues.SYMBOL_OF, ["percent"]))

    def _is_decimal_point(self, at: int) -> bool:
        if self[at] != "point" or self[at + 1] not in DIGITS:
            return False
        return self[at - 1] not in cues.KINDS_OF_POINT and cues.DETERMINERS.isdisjoint((self[at - 1], self[at - 2]))

    def _amount(self, at: int) -> _Amount | None:
        has_no_whole = self._is_decimal_point(at) or (self[at] in ZEROS and self[at + 1] == "point")
        number = Number(0, False, at + (self[at] != "point")) if has_no_whole else self.number(at)
        if not number or number.is_ordinal:
            return None
        figures, stop = number.figures, number.stop
        while self[stop] == "point" and (decimals := self._decimals(stop + 1)):
            figures, stop = f"{figures}.{decimals.text}", decimals.stop
        has_half = self.words[stop : stop + 3] == ["and", "a", "half"] and self[stop + 3] in (*SCALES, "percent")
        if has_half and figures.isdigit() and number.value < 1000:
            figures, stop = figures + ".5", stop + 3
        if "." in figures:
            scale = self[stop] if self[stop] in SCALES else ""
            # A version has several points, and is no amount.
            is_version = figures.count(".") > 1
            return None if is_version and self[at - 1] != "version" else _Amount(figures, scale, stop + bool(scale))
        count = number.value // MULTIPLIERS[scale] if (scale := self[stop - 1]) in SCALES else 0
        # In "twenty to thirty thousand", the scale is of both.
        if 0 < count < 1000 and (scale != "thousand" or 0 < (self._low_end(at) or 0) < count):
            return _Amount(str(count), scale, stop)
        return _Amount(figures, "", stop)

    def _decimals(self, at: int) -> Written | None:
        if (pair := self.below_hundred(at)) and not pair.is_ordinal and pair.value >= 10:
            return Written(pair.figures, at, pair.stop)
        return Written(digits, at, at + len(digits)) if (digits := self.digits(at)) else None

    def _cents(self, at: int) -> Number | None:
        """After "five dollars": "and fifty cents", or just "fifty"."""
        has_and = self[at] == "and"
        has_zero = self[at] in ZEROS
        if not (cents := self.cardinal(at + has_and + has_zero, 1, 9 if has_zero else 99)):
            return None
        if self[cents.stop] in cues.HUNDREDTHS:
            return cents._replace(stop=cents.stop + 1)
        is_count = self.is_plural(cents.stop) or self.is_measure(cents.stop) or (cents.value < 10 and not has_zero)
        return None if has_and or is_count or self.continues(cents.stop) else cents


def _grouped(figures: str, commas_from: int = _COMMAS_FROM) -> str:
    whole, point, decimals = figures.partition(".")
    return f"{int(whole):,}{point}{decimals}" if int(whole) >= commas_from else figures
