"""Spoken English numbers, dates, times, money and percentages, written in figures.

Numbers below ten stay words unless something shows them to be a measure: "one of two", but "2 meters".
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from .spoken_forms import CURRENCIES, MONTHS, SCALES


def _set_of(words: str) -> frozenset[str]:
    return frozenset(words.split())


_LONGEST_NUMBER = 30  # in words
_FEWEST_DIGITS_IN_CODE, _COMMAS_FROM = 3, 10_000
_CENTURIES = range(13, 21)
_ZEROS = _set_of("oh o o. zero")
_SYMBOL_OF = {name: symbol for symbol in "$€£" for name in CURRENCIES[symbol][:2]}
_HUNDREDTHS = _set_of("cent cents penny pence")
_UNITS = _set_of(
    "meter meters metre metres kilometer kilometers kilometre kilometres centimeter centimeters centimetre centimetres"
    " millimeter millimeters millimetre millimetres mile miles inch inches feet yards gram grams kilogram kilograms"
    " kilo kilos milligram milligrams pound pounds ounce ounces liter liters litre litres milliliters gallon gallons"
    " degree degrees volt volts watt watts hertz kilobytes megabytes gigabytes terabytes cent cents pence"
)
_PERIODS = _set_of("second seconds minute minutes hour hours day days week weeks month months year years")
_LABELS = _set_of("chapter page section number room line step version channel level floor figure table track volume")
_BEFORE_TIME = _set_of("at by until till from to before after around about for since is it's")
_BEFORE_DATE = _set_of("on in of by until till from to since before after for is was dated born due early late last")
_BEFORE_LENGTH = _set_of("a an")
# These are also verbs or adjectives, so they are months only beside other signs of a date.
_DOUBTFUL_MONTHS = _set_of("may march august")
_WEEKDAYS = _set_of("monday tuesday wednesday thursday friday saturday sunday")
_DECADES = {
    name: 10 * tens
    for tens, name in enumerate(["twenties", "thirties", "forties", "fifties", "sixties", "seventies", "eighties"], 2)
} | {"hundreds": 0, "nineties": 90}
_HALVES_OF_DAY = {"am": "AM", "pm": "PM"}


class Written(NamedTuple):
    """The spoken words from `start` up to `stop`, as they are written."""

    text: str
    start: int
    stop: int


class _Number(NamedTuple):
    figures: str  # such as "25", "3.14" or "21st"
    value: float
    is_ordinal: bool
    stop: int


class _Token(NamedTuple):
    """A word as text2num wants it."""

    word: str

    def text(self) -> str:
        return self.word

    def nt_separated(self, previous: "_Token") -> bool:
        return False

    def not_a_number_part(self) -> bool:
        return False


def in_figures(words: Sequence[str]) -> list[Written]:
    """Words said with no pause between them. Months and weekdays get their capitals; other words stay as they are."""
    reader, written, at = _Reader(words), list[Written](), 0
    rules = (reader.date, reader.time, reader.year, reader.code, reader.quantity, reader.ordinal, reader.name)
    while at < len(words):
        found = next(filter(None, (rule(at) for rule in rules)), None) or [Written(words[at], at, at + 1)]
        written += found
        at = found[-1].stop
    return written


@functools.lru_cache(1 << 12)
def _leading_number(words: tuple[str, ...]) -> _Number | None:
    from text_to_num import find_numbers

    found = find_numbers(list(map(_Token, words)), "en", 0)
    if not found or found[0].start:
        return None
    return _Number(found[0].text, found[0].value, found[0].is_ordinal, found[0].end)


class _Reader:
    """Each rule gives what is written for the words from `at` on, or nothing if they are not of its kind."""

    def __init__(self, words: Sequence[str]) -> None:
        self._words = [word.lower() for word in words]

    def date(self, at: int) -> list[Written]:
        """May 5, 1984; June 1984; 5th of May."""
        if (day := self._number(at)) and day.is_ordinal and day.value <= 31 and self._word(day.stop) == "of":
            if (month := self._word(day.stop + 1)) not in MONTHS:
                return []
            date = [Written(day.figures, at, day.stop), _single("of", day.stop), _single(month.title(), day.stop + 1)]
            return date + self._year_of_date(day.stop + 2)
        if (month := self._word(at)) not in MONTHS:
            return []
        date = [_single(month.title(), at)]
        # In "may twenty twenty four" there is a year; in "may twenty twenty twenty four", a day before it.
        if (year := self._year_of_date(at + 1)) and not self._cardinal(year[0].stop, 0, 99):
            return date + year
        day = self._number(at + 1 + (self._word(at + 1) == "the"))
        if not (day and day.value in range(1, 32)) or self._is_measure(day.stop):
            return []
        year = self._year_of_date(day.stop)
        if self._word(at + 1) == "the" and not day.is_ordinal:
            return []
        is_sure = year or (day.is_ordinal and day.value > 2) or self._word(at - 1) in _BEFORE_DATE | _WEEKDAYS | {""}
        if month in _DOUBTFUL_MONTHS and not is_sure:
            return []
        return [*date, Written(f"{day.value:.0f}" + "," * bool(year), at + 1, day.stop), *year]

    def time(self, at: int) -> list[Written]:
        """3:30, 9:05 PM, 5 AM, 3 o'clock."""
        if spoken := self._past_or_to(at):
            return [spoken, *self._half_of_day(spoken.stop)]
        if not (hour := self._cardinal(at, 1, 23)):
            return []
        minutes = self._last_two(hour.stop)
        if not minutes or minutes.value > 59:
            after = self._half_of_day(hour.stop) if hour.value <= 12 else []
            is_time = after or self._word(hour.stop) == "o'clock"
            return [Written(hour.figures, at, hour.stop), *after] if is_time else []
        half = self._half_of_day(minutes.stop)
        is_likely = self._word(at - 1) in _BEFORE_TIME or minutes.value % 5 == 0
        if hour.value > 12:
            is_likely = self._word(at - 1) == "at"
        if half or (is_likely and not self._is_measure(minutes.stop) and not self._number(minutes.stop)):
            return [Written(f"{hour.figures}:{minutes.value:02.0f}", at, minutes.stop), *half]
        return []

    def year(self, at: int) -> list[Written]:
        """1984, 1905, 1980s."""
        if not (century := self._cardinal(at, 10, 20)):
            return []
        if (decade := _DECADES.get(self._word(century.stop))) is not None:
            return [Written(f"{century.figures}{decade:02}s", at, century.stop + 1)]
        rest = self._last_two(century.stop)
        is_likely = century.value in _CENTURIES or self._word(at - 1) in ("in", "year")
        if not (rest and is_likely) or self._is_measure(rest.stop) or rest.value == century.value + 1 != 21:
            return []
        return [Written(f"{century.figures}{rest.value:02.0f}", at, rest.stop)]

    def code(self, at: int) -> list[Written]:
        """Digits one by one, as in a telephone number."""
        digits = self._digits(at)
        if digits and self._word(at + len(digits)) in ("hundred", *SCALES):
            digits = digits[:-1]
        is_code = len(digits) >= _FEWEST_DIGITS_IN_CODE and (digits.strip("0") or self._word(at) == "zero")
        return [Written(digits, at, at + len(digits))] if is_code else []

    def quantity(self, at: int) -> list[Written]:
        """25, -3.5, 12,000, 2 million, 5%, $5.50."""
        is_negative = self._word(at) in ("minus", "negative") and not (at and self._number(at - 1))
        if not (amount := self._amount(at + is_negative)):
            return []
        figures, scale, stop = amount
        sign, unit = "-" * is_negative, self._word(stop)
        scale_word = [_single(scale, stop - 1)] if scale else []
        if not scale and (unit == "percent" or (unit, self._word(stop + 1)) == ("per", "cent")):
            return [Written(f"{sign}{_grouped(figures)}%", at, stop + 1 + (unit == "per"))]
        cents = self._cents(stop + 1) if unit in _SYMBOL_OF and figures.isdigit() and not scale else None
        # Pounds are as often a weight.
        if unit in _SYMBOL_OF and (_SYMBOL_OF[unit] != "£" or cents or scale):
            money = sign + _SYMBOL_OF[unit] + _grouped(figures, 1000)
            if scale:
                return [Written(money, at, stop - 1), Written(scale, stop - 1, stop + 1)]
            return [Written(f"{money}.{cents.value:02.0f}", at, cents.stop) if cents else Written(money, at, stop + 1)]
        is_small = figures.isdigit() and len(figures) == 1 and not (sign or scale)
        if (is_small and unit not in _UNITS and self._word(at - 1) not in _LABELS) or (scale and self._word(at) == "a"):
            return []
        return [Written(sign + _grouped(figures), at, stop - bool(scale)), *scale_word]

    def ordinal(self, at: int) -> list[Written]:
        number = self._number(at)
        if not (number and number.is_ordinal and number.value >= 10):
            return []
        if self._word(number.stop - 1) == "second" and self._word(at - 1) in _BEFORE_LENGTH:
            return [Written(f"{number.value - 2:.0f}", at, number.stop - 1)]  # A thirty second delay.
        return [Written(number.figures, at, number.stop)]

    def name(self, at: int) -> list[Written]:
        word = self._word(at)
        is_month = word in MONTHS and (word not in _DOUBTFUL_MONTHS or self._word(at - 1) in ("in", "of", "since"))
        return [_single(word.title(), at)] if is_month or word in _WEEKDAYS else []

    def _word(self, at: int) -> str:
        return self._words[at] if 0 <= at < len(self._words) else ""

    def _number(self, at: int) -> _Number | None:
        """The longest that starts here, with no leading zero and no decimals."""
        word = self._word(at)
        if word == "zero":
            return _Number("0", 0, False, at + 1)
        # A bare "hundred" or "million" is a noun.
        if word in _ZEROS or word.startswith(("hundred", *SCALES)) or not _leading_number((word,)):
            return None
        words = self._words[at : at + _LONGEST_NUMBER]
        # "Thirds" and "tenths" are no ordinals.
        ends = (place for place, word in enumerate(words) if word == "point" or word.endswith(("ds", "ths", "sts")))
        number = _leading_number(tuple(words[: next(ends, None)]))
        return number._replace(stop=at + number.stop) if number else None

    def _cardinal(self, at: int, least: int, most: int) -> _Number | None:
        number = self._number(at)
        return number if number and not number.is_ordinal and least <= number.value <= most else None

    def _digits(self, at: int) -> str:
        digits = ""
        while (word := self._word(at + len(digits))) in _ZEROS or (
            (number := _leading_number((word,))) and not number.is_ordinal and number.value < 10
        ):
            digits += "0" if word in _ZEROS or not number else number.figures
        return digits

    def _amount(self, at: int) -> tuple[str, str, int] | None:
        """The figures, the word such as "million" that stays a word after them, and where they stop."""
        if self._word(at) == "a" and self._word(at + 1) in ("hundred", *SCALES):
            number = _Reader(["one", *self._words[at + 1 : at + _LONGEST_NUMBER]])._number(0)
            number = number and number._replace(stop=at + number.stop)
        else:
            number = self._number(at)
        if not number or number.is_ordinal:
            return None
        figures, stop = number.figures, number.stop
        if self._word(stop) == "point":
            two = self._cardinal(stop + 1, 10, 99)
            if decimals := two.figures if two else self._digits(stop + 1):
                figures, stop = f"{figures}.{decimals}", two.stop if two else stop + 1 + len(decimals)
                scale = self._word(stop) if self._word(stop) in SCALES else ""
                return figures, scale, stop + bool(scale)
        if (scale := self._word(stop - 1)) in SCALES[1:] and len(head := figures[: -3 * SCALES.index(scale) - 3]) <= 3:
            return head, scale, stop
        return figures, "", stop

    def _cents(self, at: int) -> _Number | None:
        """After "five dollars": "and fifty cents", or just "fifty"."""
        has_and = self._word(at) == "and"
        if not (cents := self._cardinal(at + has_and, 1, 99)):
            return None
        if self._word(cents.stop) in _HUNDREDTHS:
            return cents._replace(stop=cents.stop + 1)
        return None if has_and or cents.value < 10 or self._is_measure(cents.stop) else cents

    def _last_two(self, at: int) -> _Number | None:
        """The end of a year or a time: "eighty four" or "oh five"."""
        return self._cardinal(at + 1, 1, 9) if self._word(at) in _ZEROS else self._cardinal(at, 10, 99)

    def _year_of_date(self, at: int) -> list[Written]:
        whole = self._cardinal(at, 1000, 2999)
        return [Written(whole.figures, at, whole.stop)] if whole and not self._is_measure(whole.stop) else self.year(at)

    def _past_or_to(self, at: int) -> Written | None:
        """Half past three, a quarter to four, ten past five. "Ten to twelve" may be a range, and stays."""
        start = at + (self._word(at) == "a" and self._word(at + 1) == "quarter")
        count = self._cardinal(start, 1, 29)
        minutes = count.value if count else {"half": 30, "quarter": 15}.get(self._word(start))
        link = count.stop if count else start + 1
        if not minutes or not (hour := self._cardinal(link + 1, 1, 12)) or self._is_measure(hour.stop):
            return None
        stop = hour.stop + (self._word(hour.stop) == "o'clock")
        if self._word(link) == "past":
            return Written(f"{hour.figures}:{minutes:02.0f}", at, stop)
        # Before twelve, AM and PM would change places.
        if (self._word(start), self._word(link)) == ("quarter", "to") and (
            hour.value < 12 or not self._half_of_day(stop)
        ):
            return Written(f"{(hour.value - 2) % 12 + 1:.0f}:45", at, stop)
        return None

    def _half_of_day(self, at: int) -> list[Written]:
        for stop in (at + 1, at + 2):
            if half := _HALVES_OF_DAY.get("".join(self._words[at:stop]).replace(".", "")):
                return [Written(half, at, stop)]
        return []

    def _is_measure(self, at: int) -> bool:
        """Whether this word says what the number before it counts."""
        return any(self._word(at) in words for words in (_UNITS, _PERIODS, _SYMBOL_OF, ("percent", "times", "point")))


def _single(text: str, at: int) -> Written:
    return Written(text, at, at + 1)


def _grouped(figures: str, commas_from: int = _COMMAS_FROM) -> str:
    whole, point, decimals = figures.partition(".")
    return f"{int(whole):,}{point}{decimals}" if int(whole) >= commas_from else figures
