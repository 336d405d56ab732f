"""The text of a grammar file, in the encoding that a JSGF header may name."""

import codecs
import re
from contextlib import suppress

from ...common.errors import LexitreeError, log
from ...common.files import PathLike, decode_text, read_bytes

_NAMED_ENCODING = re.compile(rb"\s*#JSGF[ \t]+V[\d.]+[ \t]+([\w.:-]+)", re.IGNORECASE)
# Java's names that Python lacks.
_ALIASES = {"jis": "iso2022_jp", "macroman": "mac_roman", "windows-31j": "cp932", "windows-874": "cp874"}
_LOCALE = re.compile(r"[a-z]{2}([-_][a-z]{2})?")


def read_grammar_text(path: PathLike) -> str:
    data = read_bytes(path)
    header = _NAMED_ENCODING.match(data)
    # Editors save as UTF-8 whatever the header says, and other encodings' accents are hardly ever valid in it.
    if header is None or (_is_utf8(data) and b"\x1b" not in data):
        return decode_text(data, path)
    name = header[1].decode().lower()
    try:
        encoding = codecs.lookup(_ALIASES.get(name, name)).name
        # What Windows calls Latin-1 has letters where that has only control characters.
        text = data.decode("cp1252" if encoding == "iso8859-1" and re.search(rb"[\x80-\x9f]", data) else encoding)
        if text.lstrip().upper().startswith("#JSGF"):
            return decode_text(text.encode(), path)
    except LookupError:
        if not _LOCALE.fullmatch(name):
            raise LexitreeError(f"{path}: its header names an unknown encoding, '{name}'; save it as UTF-8") from None
        return decode_text(data, path)
    except UnicodeError:
        pass
    log.warning("%s: it is not in %s, as its header says", path, header[1].decode())
    return decode_text(data, path)


def _is_utf8(data: bytes) -> bool:
    with suppress(UnicodeDecodeError):
        return bool(data.decode())
    return False
