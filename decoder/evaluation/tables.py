"""Splitting delimited text into rows. The csv module knows neither comments nor quotes that are only text."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ...common.errors import require
from .paths import has_audio_suffix

DELIMITERS = "\t,;|"
# With these a quote is text, unless a spreadsheet has put the whole field in quotes.
_SELDOM_QUOTED = "\t|"


class Row(NamedTuple):
    line: int
    fields: list[str]


def split_rows(text: str, delimiter: str, is_file: Callable[[str], object], strict: bool = True) -> Iterator[Row]:
    """Rows that are neither empty nor comments. A row may start with #, as a file's name may."""
    quoted = re.compile(rf' *"((?:[^"]|"")*+)" *(?=[{delimiter}\n]|\Z)')
    plain = re.compile(rf"[^{delimiter}\n]*")
    position, line = 0, 1
    while position < len(text):
        stop = text.find("\n", position)
        content = text[position : stop if stop >= 0 else None]
        fields, stop = content.split(delimiter), position + len(content)
        if content.startswith("#") and (len(fields) == 1 or content[1] in " #") and not is_file(fields[0].strip()):
            fields = []
        elif '"' in content:
            fields, stop = [], position - 1
            while not fields or text.startswith(delimiter, stop):
                match = quoted.match(text, stop + 1)
                if match and not _joins_rows(match[1], delimiter):
                    field = match[1].replace('""', '"')
                    fields.append(field.replace("\n", " ") if delimiter in _SELDOM_QUOTED else field)
                else:
                    match = plain.match(text, stop + 1)
                    assert match
                    is_open = strict and delimiter not in _SELDOM_QUOTED and match[0].lstrip().startswith('"')
                    require(
                        not is_open, f'line {line}: a quote is not closed where its field ends; write a quote as ""'
                    )
                    fields.append(match[0])
                stop = match.end()
        if any(fields := [field.strip() for field in fields]):
            yield Row(line, fields)
        position, line = stop + 1, line + 1 + text.count("\n", position, stop)


def _joins_rows(field: str, delimiter: str) -> bool:
    """Whether the quotes around `field` are two rows' stray ones."""
    if delimiter not in _SELDOM_QUOTED:
        return False
    later = [line.split(delimiter) for line in field.split("\n")[1:] if delimiter in line]
    return any(delimiter == "|" or any(has_audio_suffix(cell.strip()) for cell in cells) for cells in later)
