"""How figures are read aloud in English: numbers, ordinals, years, money, times, dates and percentages.

Roman numerals, web addresses and names with symbols are read too.

A form is words joined by spaces. Lists of forms have the most usual first. A letter's name is written "p.".
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
SCALES = ("thousand", "million", "billion", "trillion")
_DIGITS = "zero one two three four five six seven eight nine".split()  # noqa: SIM905
_MOST_FORMS, _MOST_DIGITS, _LONGEST_TOKEN = 10, 15, 60
_YEARS = range(1100, 2100)


class Currency(NamedTuple):
    one: str
    many: str
    one_hundredth: str
    hundredths: str


CURRENCIES = {
    "$": Currency("dollar", "dollars", "cent", "cents"),
    "€": Currency("euro", "euros", "cent", "cents"),
    "£": Currency("pound", "pounds", "penny", "pence"),
    "¥": Currency("yen", "yen", "sen", "sen"),
}
_SHORT_SCALES = {"k": "thousand", "m": "million", "b": "billion", "bn": "billion"}
# After one, and after any other number.
_UNITS = {
    "%": ("percent", "percent"),
    "¢": ("cent", "cents"),
    "°": ("degree", "degrees"),
    "°c": ("degree celsius", "degrees celsius"),
    "°f": ("degree fahrenheit", "degrees fahrenheit"),
    "ft": ("foot", "feet"),
    "mph": ("mile per hour", "miles per hour"),
    "hz": ("hertz", "hertz"),
    "khz": ("kilohertz", "kilohertz"),
} | {
    short: (name, name + "s")
    for short, name in {
        **{"km": "kilometer", "cm": "centimeter", "mm": "millimeter", "kg": "kilogram", "mg": "milligram"},
        **{"ml": "milliliter", "lb": "pound", "lbs": "pound", "oz": "ounce", "ms": "millisecond", "min": "minute"},
        **{"kb": "kilobyte", "mb": "megabyte", "gb": "gigabyte"},
    }.items()
}
_SIGNS = {"-": ["minus", "negative"], "−": ["minus", "negative"], "+": ["plus"], "#": ["number"]}
_SYMBOLS = {"&": ["and"], "%": ["percent"], "+": ["plus"], ".": ["point", "dot", ""], "/": ["", "slash"]}

_NUMBER = r"(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?|\.\d+"
_CURRENCY = f"[{''.join(CURRENCIES)}]"
_BARE_MONEY = re.compile(f"({_CURRENCY})({_NUMBER})")
_FIGURE = re.compile(rf"(?:(?<![^\s(])[-−+#])?{_CURRENCY}?(?:(?<![\w.])\.(?=\d))?[^\W_](?:.*[^\W_])?[%°¢€]?")
_SEPARATOR = re.compile(r"\s+|--+|[—―…]|\.\.\.|(?<!\d)–|–(?!\d)")
# Names such as C++, C#, AT&T, M&M's, .NET and Node.js. A search reads each run of letters only from its start.
_TERM = re.compile(r"(?<![A-Za-z])[A-Za-z]+(?:\+\+?|#|\.js|\.NET)|[A-Za-z]{1,3}(?:&[A-Za-z]{1,3})+(?:'s)?|\.NET")
_TERM_SYMBOLS = {"&": ["and"], "+": ["plus"], "#": ["sharp"], ".": ["dot", ""]}
_HOST = r"(?:[A-Za-z\d-]{1,63}\.){1,8}"
_ADDRESS = re.compile(
    rf"(?:(?:https?://|www\.|[\w.+-]{{1,64}}@){_HOST}[A-Za-z]{{2,24}}"
    rf"|{_HOST}(?:com|org|net|edu|gov|info|io|ai|dev|app|tv|uk|eu|de|fr|ca|au))(?::\d+)?(?:/[\w./~%?=&#+-]*)?",
    re.ASCII,
)
_ADDRESS_SYMBOLS = {
    **{"@": ["at"], ".": ["dot"], "/": ["slash", "forward slash"], ":": ["colon"], "-": ["dash", "hyphen", ""]},
    **{"_": ["underscore"], "+": ["plus"], "=": ["equals"], "?": ["question mark"], "&": ["and"], "#": ["hash"]},
}
_ROMAN = re.compile(r"(?=[MDCLXVI])M{0,3}(?:CM|CD|D?C{0,3})(?:XC|XL|L?X{0,3})(?:IX|IV|V?I{0,3})(?:['’]s)?")
_ROMAN_VALUES = dict(zip("IVXLCDM", (1, 5, 10, 50, 100, 500, 1000), strict=True))
# After these words, "I" may be a number.
_NUMBERED = re.compile(
    "War|Part|Chapter|Act|Scene|Book|Volume|Section|Article|Title|Phase|Stage|Type|Class|Grade|Level|Episode|Vatican"
    "|Alexander|Catherine|Charles|Constantine|Edward|Elizabeth|Ferdinand|Francis|Frederick|George|Henry|James|John"
    "|Louis|Mary|Napoleon|Nicholas|Paul|Peter|Philip|Richard|Wilhelm|William",
    re.IGNORECASE,
)
_VARIANT_MARK = re.compile(r"(?<=\S)\(\d+\)")


class Piece(NamedTuple):
    """A figure as it is written with its forms, or any other token with none."""

    text: str
    forms: list[str]


def has_digit(text: str) -> bool:
    return re.search(r"[0-9½¼¾]", text) is not None


def is_read_by_rule(token: str) -> bool:
    """Whether it has `spoken_forms`."""
    return has_digit(token) or bool(_TERM.fullmatch(token) or _ADDRESS.fullmatch(token)) or _is_numeral(token)


def spoken_forms(token: str) -> list[str]:
    """The ways to read one token with digits or symbols, such as "1984", "$5.50", "3:30pm", "mp3" or "C++"."""
    if _TERM.fullmatch(token):
        return _mixed(token, _TERM_SYMBOLS)
    if _ADDRESS.fullmatch(token):
        return _address(token)
    if _is_numeral(token):
        return _numeral(token)
    if not has_digit(token) or len(token) > _LONGEST_TOKEN:
        return []
    plain = unicodedata.normalize("NFKC", re.sub(r"(?<=\d)(?=[½¼¾])", " ", token)).replace("⁄", "/").replace("’", "'")
    for pattern, read in _READERS:
        if (match := re.fullmatch(pattern, plain, re.IGNORECASE | re.ASCII)) and (forms := read(*match.groups(""))):
            return list(dict.fromkeys(forms))[:_MOST_FORMS]
    return _mixed(plain)


def split_figures(text: str) -> list[Piece]:
    """`text` in order. Here neighbours count: "May 5" has an ordinal, and "$5 million" ends in dollars."""
    tokens = ["", *filter(None, _SEPARATOR.split(_VARIANT_MARK.sub("", text))), ""]
    pieces, owed_unit = list[Piece](), ""
    bare = [token.strip(".,;:!?\"”’')(").lower() for token in tokens]
    for place, token in enumerate(tokens[1:-1], 1):
        core = token.lstrip("\"“‘'(<").rstrip(".,;:!?\"”’')>")
        found = _ADDRESS.fullmatch(core) or (_FIGURE.search(token) if has_digit(token) else None)
        found = found or _TERM.fullmatch(core)
        figure = found[0] if found else token
        if not found and _is_numeral(core, tokens[place - 1]):
            figure, forms = core, _numeral(core)
        else:
            forms = _SYMBOLS[token] if token in ("&", "%") else spoken_forms(figure)
        if owed_unit:
            figure, forms, owed_unit = token.rstrip(".,;:!?\"”’')"), [f"{bare[place]} {owed_unit}", bare[place]], ""
        elif (money := _BARE_MONEY.fullmatch(figure)) and token.endswith(figure) and bare[place + 1] in SCALES:
            forms, owed_unit = _amount(money[2]), CURRENCIES[money[1]].many
        elif day := re.fullmatch(r"([12]?\d|3[01])(st|nd|rd|th)?", figure):
            if _is_month(bare[place - 1]):
                forms = [*_joined(["", "the"], _ordinal(day[1])), *forms]
            elif _is_month(bare[place + 1]):
                forms = [*forms, *_joined(["", "the"], _ordinal(day[1]), ["of", ""])]
        pieces.append(Piece(figure if forms else token, list(dict.fromkeys(forms))))
    return pieces


def spell_out(text: str, heard: str = "") -> str:
    """`text` with its figures in words. Of a figure's forms, the longest that occurs in `heard`, else the usual one."""
    if not has_digit(text) and not _TERM.search(text) and not _ADDRESS.search(text):
        return text
    said = f" {' '.join(heard.lower().replace('.', ' ').split())} "

    def choose(forms: list[str]) -> str:
        plain = [form.replace(".", "") for form in forms]
        return max((form for form in plain if f" {form} " in said), key=len, default=plain[0])

    # A numeral may be a word or initials, which only the sound can tell.
    pieces = split_figures(text)
    return " ".join(choose(forms) if forms and not _ROMAN.fullmatch(written) else written for written, forms in pieces)


def letter_names(letters: str) -> str:
    return " ".join(letter + "." for letter in letters.lower())


def _is_numeral(token: str, before: str = "") -> bool:
    """Short ones, such as "I", "X" and "DC", count only after a name or a word that takes a number."""
    letters = token.replace("’", "'").removesuffix("'s")
    if not _ROMAN.fullmatch(letters):
        return False
    if len(letters) > 3 or (len(letters) > 1 and set(letters) <= set("IVX")):
        return True
    takes_number = bool(_NUMBERED.fullmatch(before)) and not before.isupper()
    is_after_name = before.istitle() and before.isalpha()
    if letters == "I":
        return token == "I" and takes_number and is_after_name
    return letters not in ("L", "C", "D", "M") and (takes_number or is_after_name)


def _numeral(token: str) -> list[str]:
    """As in "World War II" and "Henry VIII", or letter by letter as in "an IV"."""
    letters, is_possessive = token.rstrip("'’s"), token.endswith("s")
    values = [_ROMAN_VALUES[letter] for letter in letters]
    number = sum(-value if value < after else value for value, after in zip(values, [*values[1:], 0], strict=True))
    forms = [*_integer(str(number))[: 1 if number < 100 else 3], *_joined(["the", ""], _ordinal(str(number))[:1])]
    # "II" spelt out would fit any short sound.
    forms += [letter_names(letters)] * (len(letters) == 1 or (len(letters) <= 3 and set(letters) != {"I"}))
    return [form + "'s" * is_possessive for form in forms]


def _address(token: str) -> list[str]:
    """Speakers often leave out its "https://" and "www."."""
    with_www = re.sub("^https?://", "", token).rstrip("/")
    versions = dict.fromkeys([with_www, with_www.removeprefix("www."), token])
    readings = [_mixed(version, _ADDRESS_SYMBOLS) for version in versions]
    return [form for rank in range(_MOST_FORMS) for forms in readings for form in forms[rank : rank + 1]][:_MOST_FORMS]


def _is_month(word: str) -> bool:
    return any(word in (month, month[:3]) for month in MONTHS) or word == "sept"


def _joined(*parts: Sequence[str]) -> list[str]:
    """One form of each part, in all ways up to a limit; those that differ least from the usual one come first."""
    choices: list[tuple[int, str]] = [(0, "")]
    for forms in parts:
        longer = ((rank + more, f"{head} {form}".strip()) for rank, head in choices for more, form in enumerate(forms))
        choices = sorted(longer, key=lambda choice: choice[0])[:_MOST_FORMS]
    return [form for _, form in choices]


def _in_words(number: int, kind: str = "cardinal") -> list[str]:
    """Without "and", then with it."""
    from num2words import num2words

    words = num2words(number, to=kind).replace("-", " ").replace(",", "")
    return list(dict.fromkeys([words.replace(" and ", " "), words]))


def _cardinal(number: int) -> list[str]:
    forms = _in_words(number)
    if number > 99 and forms[0].startswith("one "):
        forms += ["a" + form.removeprefix("one") for form in reversed(forms)]
    if 1000 < number < 10_000 and number % 100 == 0 and number % 1000:
        forms.append(f"{_in_words(number // 100)[0]} hundred")
    return forms


def _ordinal(digits: str) -> list[str]:
    return _in_words(int(digits.replace(",", "")), "ordinal") if len(digits) <= _MOST_DIGITS else []


def _one_by_one(digits: str) -> list[str]:
    form = " ".join(_DIGITS[int(digit)] for digit in digits)
    return list(dict.fromkeys([form, form.replace("zero", "oh")]))


def _last_two(number: int) -> str:
    """The end of a year or a time."""
    return "hundred" if number == 0 else "oh " * (number < 10) + _in_words(number)[0]


def _amount(text: str) -> list[str]:
    """A quantity, which is never read as a year or a code."""
    whole, _, decimals = text.replace(",", "").partition(".")
    if len(whole) > _MOST_DIGITS:
        return _joined(_one_by_one(whole), *([["point"], _one_by_one(decimals)] if decimals else []))
    if not decimals:
        return _cardinal(int(whole))
    before = _cardinal(int(whole)) if whole.strip("0") else ["zero", "", "oh"] if whole else ["", "zero"]
    as_number = _in_words(int(decimals)) if len(decimals) == 2 and decimals[0] != "0" else []
    return _joined(before, ["point"], _one_by_one(decimals) + as_number)


def _integer(digits: str) -> list[str]:
    if (digits[0] == "0" and len(digits) > 1) or len(digits) > _MOST_DIGITS:
        return _one_by_one(digits)
    number = int(digits)
    forms = _cardinal(number)
    if 100 < number < 10_000 and number % 1000:
        in_pairs = [f"{_in_words(number // 100)[0]} {_last_two(number % 100)}"]
        forms = in_pairs + forms if number in _YEARS and not 2000 < number < 2010 else forms + in_pairs
    return forms + _one_by_one(digits)


def _plural(digits: str) -> list[str]:
    form = _integer(digits)[0]
    return [form[:-1] + "ies" if form.endswith("y") else form + "es" if form.endswith("x") else form + "s"]


def _money(symbol: str, amount: str, scale: str = "") -> list[str]:
    currency, (whole, _, cents) = CURRENCIES[symbol], amount.partition(".")
    if scale:
        return _joined(_amount(amount), [_SHORT_SCALES[scale.lower()]], [currency.many, ""])
    if len(cents) > 2:
        return _joined(_amount(amount), [currency.many])
    units, hundredths = _amount(whole or "0"), int(cents.ljust(2, "0"))
    large = _joined(units + ["a"] * (whole == "1"), [currency.one if whole == "1" else currency.many])
    if not hundredths:
        return large
    small = _joined(_in_words(hundredths), [currency.one_hundredth if hundredths == 1 else currency.hundredths])
    if not whole.strip("0"):
        return small
    short = _joined([large[0], units[0], *large[1:]], [_last_two(hundredths)])
    return [f"{large[0]} and {small[0]}", f"{large[0]} {small[0]}", *short[:3], *_joined(large[1:], ["and"], small)]


def _time(hour: str, minute: str, half: str) -> list[str]:
    hours, minutes = int(hour), int(minute or 0)
    if hours > 24:
        return []
    on_clock, next_hour = (_in_words((count - 1) % 12 + 1)[0] for count in (hours, hours + 1))
    as_written = _in_words(hours)[0]
    if minutes:
        forms = _joined(list(dict.fromkeys([as_written, on_clock])), [_last_two(minutes)])
        distance = min(minutes, 60 - minutes)
        span = {15: ["quarter", "a quarter"], 30: ["half"]}.get(distance, _in_words(distance) * (distance % 5 == 0))
        forms += _joined(span, [f"past {on_clock}" if minutes <= 30 else f"to {next_hour}"])
    elif half:
        forms = [on_clock, f"{on_clock} o'clock"]
    else:
        forms = [f"{on_clock} o'clock", on_clock]
        forms.insert(0 if hours > 12 else 2, f"{as_written} hundred")
    return _joined(forms, [letter_names(half + "m") if half else ""])


def _date(year: str, month: str, day: str) -> list[str]:
    if not (1 <= int(month) <= 12 and 1 <= int(day) <= 31):
        return []
    name, nth = MONTHS[int(month) - 1], _ordinal(day)[0]
    return _joined([f"{name} {nth}", f"the {nth} of {name}", f"{name} the {nth}"], _integer(year)[:2])


def _fraction(whole: str, above: str, below: str) -> list[str]:
    top, bottom = int(above), int(below)
    plain = _joined(_in_words(top), ["", "over", "out of", "slash"], _in_words(bottom))
    if not 0 < top < bottom:
        return [] if whole else plain
    names = ["half"] if bottom == 2 else ["quarter"] * (bottom == 4) + _ordinal(below)[:1]
    forms = _joined(["one", "a"], names) if top == 1 else _joined(_in_words(top), [name + "s" for name in names])
    return _joined(_amount(whole), ["and"], sorted(forms)) if whole else forms + plain


def _span(first: str, last: str) -> list[str]:
    """A range or a score; or a telephone number."""
    in_digits = _joined(_one_by_one(first), _one_by_one(last)) if (first + last).isdigit() else []
    as_range = _joined(spoken_forms(first)[:2], ["to", ""], spoken_forms(last)[:2])
    return in_digits + as_range if (len(first), len(last)) == (3, 4) else as_range + in_digits


def _mixed(token: str, symbols: Mapping[str, list[str]] = _SYMBOLS) -> list[str]:
    """Part by part, as in "mp3", "COVID-19" or "1.2.3"."""
    parts: list[Iterable[str]] = []
    for part in re.findall(r"[0-9]+|[^\W\d_]+(?:'[^\W\d_]+)?|\S", token):
        if part.isascii() and part.isdigit():
            parts.append(_integer(part))
        elif part[0].isalpha():
            names, is_sayable = letter_names(part), len(part) > 1 and re.search("[aeiouy]", part, re.IGNORECASE)
            forms = [part.lower(), *[names] * (len(part) <= 4)] if is_sayable or not part.isascii() else [names]
            # The "AT" of AT&T is no word, and the "'s" of M&M's no letter.
            if "&" in token and part.isupper():
                forms = [names, names.replace("a.", "a"), *forms]
            parts.append([f"{part[0].lower()}.'s"] if part[1:] == "'s" else forms)
        else:
            parts.append(symbols.get(part, [""]))
    return _joined(*(list(dict.fromkeys(forms)) for forms in parts))


_READERS: list[tuple[str, Callable[..., list[str]]]] = [
    (r"(\d+)", _integer),
    (f"({_NUMBER})", _amount),
    (r"([-−+#])(.+)", lambda sign, rest: _joined(_SIGNS[sign], spoken_forms(rest))),
    (r"(\d[\d,]*)(?:st|nd|rd|th)", _ordinal),
    (r"'?(\d+0)'?s", _plural),
    (f"({_CURRENCY})({_NUMBER})(k|m|bn?)?", _money),
    (f"({_NUMBER})(€)", lambda amount, symbol: _money(symbol, amount)),
    (
        f"({_NUMBER})({'|'.join(_UNITS)})",
        lambda amount, unit: _joined(_amount(amount), [_UNITS[unit.lower()][amount != "1"]]),
    ),
    (r"(\d\d?):([0-5]\d)()", _time),
    (r"(\d\d?)(?:[:.]([0-5]\d))?([ap])\.?m\.?", _time),
    (r"(\d{4})-(\d\d)-(\d\d)", _date),
    (r"(\d\d?)/(\d\d?)/(\d{4}|\d\d)", lambda one, two, year: _date(year, one, two)[:5] + _date(year, two, one)[:5]),
    (r"(?:(\d+) )?(\d{1,3})/(\d{1,3})", _fraction),
    (r"((?:\d-)?\d{3}[-.]\d{3}[-.]\d{4})", lambda number: _one_by_one(re.sub(r"\D", "", number))),
    (rf"({_CURRENCY}?\d[\d,.:]*)[-–]({_CURRENCY}?\d[^-–]*)", _span),
]
