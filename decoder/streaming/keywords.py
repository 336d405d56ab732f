"""The phrases to spot as users give them: each with a sensitivity, in a list, a mapping or a file."""

import numbers
import os
import re
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from ...common.errors import ConfigError, blaming, log, require, some_of
from ...common.files import PathLike, read_text

Keywords: TypeAlias = Iterable[str] | Mapping[str, float | None] | os.PathLike[str]
DEFAULT_SENSITIVITY = 0.5
# "phrase /0.7/", or the phrase, a tab and the number.
_WITH_SENSITIVITY = re.compile(r"(.*?)\s*(?:/\s*([-+.\d][^/\s]*)\s*/|\t *([-+.\d]\S*))", re.DOTALL)


def read_keywords(path: PathLike) -> list[str]:
    lines = [line.strip() for line in read_text(path).splitlines()]
    entries = [line for line in lines if line and not line.startswith("#")]
    with blaming(path):
        require(entries, "holds no keywords; write one phrase on each line")
    return entries


def sensitivities(keywords: Keywords, usual: float) -> dict[str, float]:
    """Each phrase, once, with its own sensitivity or else the `usual` one."""
    usual = _checked(usual, "the sensitivity")
    if isinstance(keywords, Mapping):
        pairs = list(keywords.items())
    else:
        entries = read_keywords(keywords) if isinstance(keywords, os.PathLike) else keywords
        pairs = _parsed([entries] if isinstance(entries, str) or not isinstance(entries, Iterable) else entries)
    require(all(isinstance(phrase, str) for phrase, _ in pairs), "keywords must be text")
    return {
        " ".join(phrase.split()): usual if own is None else _checked(own, f"the sensitivity of '{phrase}'")
        for phrase, own in pairs
    }


def _parsed(entries: Iterable[str]) -> list[tuple[str, float | None]]:
    pairs, with_thresholds = list[tuple[str, float | None]](), []
    for entry in entries:
        match = _WITH_SENSITIVITY.fullmatch(entry.strip()) if isinstance(entry, str) else None
        phrase, written = (match[1], match[2] or match[3]) if match else (entry, "")
        try:
            own = float(written) if written else None
        except ValueError:
            raise ConfigError(f"the sensitivity of '{phrase}' must be a number from 0 to 1, not {written}") from None
        if "e" in written.lower():
            with_thresholds.append(phrase)
            own = None
        pairs.append((phrase, own))
    if with_thresholds:
        message = "ignored PocketSphinx's thresholds for %s; write a sensitivity from 0 to 1, as in /0.7/"
        log.warning(message, some_of(with_thresholds))
    return pairs


def _checked(sensitivity: object, name: str) -> float:
    if isinstance(sensitivity, bool) or not isinstance(sensitivity, numbers.Real) or not 0 <= float(sensitivity) <= 1:
        raise ConfigError(f"{name} must be a number from 0 to 1, not {sensitivity!r}")
    return float(sensitivity)
