"""Latin letters without their accents, as English dictionaries spell names."""

import unicodedata

# Those that Unicode does not take apart.
PLAIN_LETTERS = {"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "th", "þ": "th", "ı": "i", "ß": "ss"}


def without_accents(word: str) -> str:
    """In lower case."""
    parts = unicodedata.normalize("NFD", word.lower())
    return "".join(PLAIN_LETTERS.get(part, part) for part in parts if not unicodedata.combining(part))
