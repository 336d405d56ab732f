"""Guessing the encoding of text that is not Unicode and does not say what it is."""

import re

from .errors import log

_WESTERN = "cp1252"
# What people's editors and spreadsheets save. With rarer ones to choose from, short texts are often guessed wrongly.
_CANDIDATES = (
    *(_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("iso8859_2", "koi8_r", "cp866", "cp850", "mac_roman", "cp932", "euc_jp", "gb18030", "big5", "cp949"),
)
_SAMPLE_BYTES = 1 << 16
# Another code page read as Windows-1252 shows unassigned bytes, runs of accents, or signs and capitals inside words.
_NOT_WESTERN = re.compile(
    r"\ufffd|[À-ÿ]{4}|[^\0-\x7f\xa0]{5}|[a-z][À-ÖØ-ÞŽŠŒŸ]|[a-zà-ÿ][‚ƒ„†‡ˆ‰‹›˜¡-¬¯±-³¸-º¼-¿]+[a-zà-ÿ]"
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def decode_legacy(data: bytes, source: object) -> str:
    """Any guess may be wrong, so a warning names it."""
    mixed = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY_BYTE.findall(mixed))
    if len(mixed) - len(mixed.encode("ascii", "ignore")) >= 2 * strays:
        log.warning("%s: %d byte(s) are not UTF-8, so read as Windows-1252; save it as UTF-8", source, strays)
        return _STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode(_WESTERN, "replace"), mixed)
    encoding = _guess(b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE_BYTES])
    name = re.sub(r"^cp(?=125)", "Windows-", encoding)
    log.warning("%s: not UTF-8, so read as %s; save it as UTF-8 if accents look wrong", source, name)
    return data.decode(encoding, "replace")


def _guess(sample: bytes) -> str:
    """The library takes a few Western accents for another alphabet's, so it is asked only if they cannot be."""
    if not _NOT_WESTERN.search(sample.decode(_WESTERN, "replace")):
        return _WESTERN
    import charset_normalizer

    # A sample that was cut may end inside a character.
    whole = sample.rpartition(b"\n")[0] or sample if len(sample) == _SAMPLE_BYTES else sample
    best = charset_normalizer.from_bytes(whole, cp_isolation=list(_CANDIDATES)).best()
    return best.encoding if best else _WESTERN
