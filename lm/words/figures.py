"""Spoken English numbers, dates, times, money and percentages, written in figures.

Numbers below ten stay words unless something shows them to be a measure: "one of two", but "2 meters".
A wrong figure is worse than a spelt one, so number words that no rule reads to their end all stay words.
"""

from collections.abc import Sequence

from . import figure_cues as cues
from .amounts import Amounts
from .amounts import Written as Written
from .number_words import MULTIPLIERS, ZEROS, Number
from .spoken_forms import MONTHS

_CENTURIES = range(13, 21)
_DECADES = {
    name: 10 * tens
    for tens, name in enumerate(["twenties", "thirties", "forties", "fifties", "sixties", "seventies", "eighties"], 2)
} | {"hundreds": 0, "tens": 10, "nineties": 90}
_HALVES_OF_DAY = {"am": "AM", "pm": "PM"}
# A word this near to a number may tell its kind.
_NEAR = 5


def in_figures(words: Sequence[str]) -> list[Written]:
    """Words said with no pause between them. Months and weekdays get their capitals; other words stay as they are."""
    reader, written, at = _Reader([word.lower() for word in words]), list[Written](), 0
    rules = (
        *(reader.date, reader.counting, reader.time, reader.year, reader.code),
        *(reader.count_of_sized, reader.quantity, reader.ordinal, reader.name),
    )
    doubtful = reader.part_numbers()
    while at < len(words):
        found = None if at in doubtful else next(filter(None, (rule(at) for rule in rules)), None)
        written += found or [_single(words[place], place) for place in range(at, reader.spelt_stop(at))]
        at = written[-1].stop
    return written


def is_inside_number(words: Sequence[str], at: int) -> bool:
    """Whether a pause before this word can only be a hesitation, as beside "point" or before "million"."""
    near = Amounts([word.lower() for word in words[max(at - 2, 0) : at + 2]])
    here = min(at, 2)
    if near[here - 1] == "point":
        return near.continues(here - 1)
    return (near[here] == "point" or near[here] in MULTIPLIERS) and near.continues(here)


class _Reader(Amounts):
    """Adds the rules of the calendar and the clock."""

    def spelt_stop(self, at: int) -> int:
        """The end of the words that stay as they are, when no rule reads the one here."""
        is_exclamation = self[at] in ZEROS - {"zero"} and not self.digits(at + 1)
        return at + 1 if is_exclamation else max(self.run_stop(at), at + 1)

    def date(self, at: int) -> list[Written]:
        """May 5, 1984; June 1984; 5th of May."""
        if (day := self.number(at)) and day.is_ordinal and day.value <= 31 and self[day.stop] == "of":
            if (month := self[day.stop + 1]) not in MONTHS or self[at - 1] in ("a", "one"):
                return []
            date = [Written(day.figures, at, day.stop), _single("of", day.stop), _single(month.title(), day.stop + 1)]
            return date + self._year_of_date(day.stop + 2)
        if (month := self[at]) not in MONTHS:
            return []
        date = [_single(month.title(), at)]
        # In "may twenty twenty four" there is a year; in "may twenty twenty twenty four", a day before it.
        if (year := self._year_of_date(at + 1)) and not self.continues(year[0].stop):
            return date + year
        start = at + 1 + (self[at + 1] == "the")
        day = self.number(start)
        if self[start] in ("twenty", "thirty") and self.cardinal(start + 1, 2001, 2099):
            day = Number(20 if self[start] == "twenty" else 30, False, start + 1)
        if not (day and day.value in range(1, 32)) or self.is_measure(day.stop):
            return []
        year = self._year_of_date(day.stop)
        if (self[at + 1] == "the" and not day.is_ordinal) or (self.continues(day.stop) and not year):
            return []
        # In July, three women came.
        if self[at - 1] == "in" and not (year or day.is_ordinal):
            return []
        is_sure = year or (day.is_ordinal and day.value > 2) or self[at - 1] in cues.BEFORE_DATE | cues.WEEKDAYS | {""}
        if month in cues.DOUBTFUL_MONTHS and not is_sure:
            return []
        return [*date, Written(f"{day.value}" + "," * bool(year), at + 1, day.stop), *year]

    def time(self, at: int) -> list[Written]:
        """3:30, 9:05 PM, 5 AM, 3 o'clock."""
        if spoken := self._past_or_to(at):
            return [spoken, *self._half_of_day(spoken.stop)]
        if not (hour := self.cardinal(at, 1, 23)):
            return []
        minutes = self._last_two(hour.stop)
        if not minutes or minutes.value > 59:
            is_question = self.words[hour.stop : hour.stop + 2] == ["am", "i"] and self[at - 1] not in cues.BEFORE_TIME
            after = self._half_of_day(hour.stop) if hour.value <= 12 and not is_question else []
            is_time = after or self[hour.stop] == "o'clock"
            return [Written(hour.figures, at, hour.stop), *after] if is_time else []
        half = self._half_of_day(minutes.stop)
        if not half and not (self._is_time(at, minutes.stop) and (hour.value <= 12 or self[at - 1] == "at")):
            return []
        # "At twenty nineteen" may as well be a year.
        if not half and hour.value > 12 and self[at - 2] in cues.LOOKING:
            return []
        if not half and hour.value in (19, 20) and not self._near(at, minutes.stop) & cues.OF_TIME:
            return self.as_said(at, minutes.stop)
        return [Written(f"{hour.figures}:{minutes.value:02}", at, minutes.stop), *half]

    def _is_time(self, at: int, stop: int) -> bool:
        """Words such as "three fifteen" may as well be a room, a price, a weight or a house."""
        before, near = self[at - 1], self._near(at, stop)
        if self.is_measure(stop) or self.continues(stop) or before in cues.NUMBERED or near & cues.NOT_OF_TIME:
            return False
        if self[stop] == "people" or (self.is_plural(stop) and not near & cues.OF_TIME):
            return False
        if not cues.STREETS.isdisjoint(self.words[stop + 1 : stop + 3]) and self[stop] not in ("on", "in", "at", "by"):
            return False
        is_announced = before == "it's" or (self[at - 2], before) in (("it", "is"), ("it", "was"))
        has_sign = before in cues.MAY_BE_BEFORE_TIME or self[stop] in cues.OF_TIME
        return before in cues.BEFORE_TIME or is_announced or (has_sign and bool(near & cues.OF_TIME))

    def year(self, at: int) -> list[Written]:
        """1984, 1905, 1980s."""
        if not (century := self.cardinal(at, 10, 20)):
            return []
        if (decade := _DECADES.get(self[century.stop])) is not None:
            # Ten twenties are banknotes.
            is_decade = century.value >= 19 or self[at - 1] in cues.BEFORE_DECADE
            return [Written(f"{century.figures}{decade:02}s", at, century.stop + 1)] if is_decade else []
        if not (rest := self._last_two(century.stop)) or rest.value == century.value + 1 != 21:
            return []
        before, after = self[at - 1], self[rest.stop]
        if self.is_measure(rest.stop) and after not in ("year", "basis"):
            return []
        if self.continues(rest.stop) and (after in MULTIPLIERS or not self.cardinal(rest.stop, 10, 10**15)):
            return []
        is_told = before in cues.BEFORE_YEAR or before in MONTHS
        # Fifteen, twenty people; it costs nineteen ninety nine.
        is_estimate = rest.value - century.value in (5, 10) and (after == "people" or before in ("about", "maybe"))
        is_price = century.value < 20 and before not in ("in", "year", "since") and self._near(at, at) & cues.OF_AMOUNT
        is_likely = century.value in _CENTURIES or before in ("in", "year")
        if not is_likely or is_price or before in cues.BEFORE_PAIR or (is_estimate and not is_told):
            return []
        return [Written(f"{century.figures}{rest.value:02}", at, rest.stop)]

    def ordinal(self, at: int) -> list[Written]:
        number = self.number(at)
        if not (number and number.is_ordinal and number.value >= 10) or self[at] == "a":
            return []
        before, after = self[at - 1], self[number.stop]
        is_length = (before in ("a", "an") and after not in cues.OCCASIONS) or after in cues.LASTING
        if self[number.stop - 1] == "second" and is_length:
            length = Amounts(self.words[at : number.stop - 1]).number(0)
            return [Written(length.figures, at, at + length.stop)] if length else []  # A thirty second delay.
        is_fraction = after == "of" and (before == "a" or (self[at] == "one" and before not in cues.DETERMINERS))
        is_picked_out = before in cues.DETERMINERS or before.endswith("'s")
        may_be_count = (
            number.stop > at + 1 and not is_picked_out and (after in cues.RANKED or self.is_plural(number.stop))
        )
        return (
            self.as_said(at, number.stop) if is_fraction or may_be_count else [Written(number.figures, at, number.stop)]
        )

    def name(self, at: int) -> list[Written]:
        word = self[at]
        is_month = word in MONTHS and (word not in cues.DOUBTFUL_MONTHS or self[at - 1] in ("in", "of", "since"))
        return [_single(word.title(), at)] if is_month or word in cues.WEEKDAYS else []

    def _near(self, at: int, stop: int) -> set[str]:
        return set(self.words[max(at - _NEAR, 0) : stop + _NEAR * (stop > at)])

    def _last_two(self, at: int) -> Number | None:
        """The end of a year or a time: "eighty four" or "oh five"."""
        return self.cardinal(at + 1, 1, 9) if self[at] in ZEROS else self.cardinal(at, 10, 99)

    def _year_of_date(self, at: int) -> list[Written]:
        whole = self.cardinal(at, 1000, 2999)
        is_year = whole and not self.is_measure(whole.stop) and self[whole.stop] not in MULTIPLIERS
        return [Written(whole.figures, at, whole.stop)] if whole and is_year else self.year(at)

    def _past_or_to(self, at: int) -> Written | None:
        """Half past three, a quarter to four, ten past five. "Ten to twelve" may be a range, and stays."""
        start = at + (self[at] == "a" and self[at + 1] == "quarter")
        count = self.cardinal(start, 1, 29)
        minutes = count.value if count else {"half": 30, "quarter": 15}.get(self[start])
        link = count.stop if count else start + 1
        if not minutes or not (hour := self.cardinal(link + 1, 1, 12)):
            return None
        if self.is_measure(hour.stop) or self.continues(hour.stop):
            return None
        stop = hour.stop + (self[hour.stop] == "o'clock")
        if self[link] == "past":
            # We drove ten past five houses.
            is_told = self[at - 1] in cues.BEFORE_TIME | {"it's", "is", "was"} or self._half_of_day(stop)
            is_plain = not count or not self[stop] or (minutes % 5 == 0 and not self.is_plural(stop))
            return Written(f"{hour.figures}:{minutes:02}", at, stop) if is_told or is_plain else None
        # "Sales rose this quarter to four" tells no time. Before twelve, AM and PM would change places.
        is_time = self[at - 1] in cues.BEFORE_TIME | cues.MAY_BE_BEFORE_TIME | {""} or not self[stop]
        is_time &= self[at - 1] not in cues.DETERMINERS and not self._near(at, stop) & cues.OF_AMOUNT
        if (
            is_time
            and self.words[start : link + 1] == ["quarter", "to"]
            and (hour.value < 12 or not self._half_of_day(stop))
        ):
            return Written(f"{(hour.value - 2) % 12 + 1}:45", at, stop)
        return None

    def _half_of_day(self, at: int) -> list[Written]:
        for stop in (at + 1, at + 2):
            if half := _HALVES_OF_DAY.get("".join(self.words[at:stop]).replace(".", "")):
                return [Written(half, at, stop)]
        return []


def _single(text: str, at: int) -> Written:
    return Written(text, at, at + 1)
