"""Whisper's tokens: pieces of UTF-8 that may end inside a character, and the special tokens that steer a decode."""

import functools
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...common import cache
from ...common.errors import LexitreeError, require
from ...common.files import read_text
from ..pretrained.config import FindFile, read_json
from ..pretrained.parts import Part

_LANGUAGE = re.compile(r"<\|([a-z]{2,3})\|>")
_REMEDY = "copy tokenizer.json from the Whisper model that it was made from"


class Specials(NamedTuple):
    """Their numbers differ from model to model."""

    end: int
    start: int
    translate: int
    transcribe: int
    previous: int
    no_speech: int
    no_times: int
    languages: dict[str, int]


def _byte_letters() -> dict[str, int]:
    """The files spell each byte as a printable letter, as GPT-2's did."""
    printable = [*range(33, 127), *range(161, 173), *range(174, 256)]
    others = sorted(set(range(256)) - set(printable))
    return {chr(byte): byte for byte in printable} | {chr(256 + place): byte for place, byte in enumerate(others)}


def _read_files(find: FindFile) -> tuple[dict[str, Any], list[Any]]:
    """The number of every token, and the merges."""
    if whole := read_json(find, "tokenizer.json", verbatim=True):
        try:
            added = {token["content"]: token["id"] for token in whole["added_tokens"]}
            return {**whole["model"]["vocab"], **added}, list(whole["model"]["merges"])
        except (KeyError, TypeError):
            raise LexitreeError(f"tokenizer.json is not a Whisper tokenizer; {_REMEDY}") from None
    numbers = read_json(find, "vocab.json", _REMEDY, verbatim=True) | read_json(find, "added_tokens.json")
    if (path := find("merges.txt")) is None:
        raise LexitreeError(f"it has no merges.txt; {_REMEDY}")
    lines = read_text(path, verbatim=True).split("\n")
    return numbers, [line for line in lines if line and not line.startswith("#version")]


def read_tokenizer(find: FindFile, tokens: int) -> tuple[Specials, Part]:
    numbers, merges = _read_files(find)
    numbers = {token: number for token, number in numbers.items() if type(number) is int and 0 <= number < tokens}

    def special(*names: str) -> int:
        found = [numbers[f"<|{name}|>"] for name in names if f"<|{name}|>" in numbers]
        require(found, f"its tokenizer has no <|{names[0]}|>; {_REMEDY}")
        return int(found[0])

    specials = Specials(
        end=special("endoftext"),
        start=special("startoftranscript"),
        translate=special("translate"),
        transcribe=special("transcribe"),
        previous=special("startofprev"),
        no_speech=special("nospeech", "nocaptions"),
        no_times=special("notimestamps"),
        languages={found[1]: number for token, number in numbers.items() if (found := _LANGUAGE.fullmatch(token))},
    )
    pieces = {number: token for token, number in numbers.items() if number < specials.end}
    pairs = [merge if isinstance(merge, str) else " ".join(map(str, merge)) for merge in merges]
    is_whole = len(pieces) == specials.end and set("".join(pieces.values())) == set(_byte_letters())
    is_ordered = specials.end <= min(*specials[:-1], *specials.languages.values())
    is_merged = all(
        pair.count(" ") == 1 and {*pair.split(" "), pair.replace(" ", "")} <= numbers.keys() for pair in pairs
    )
    require(is_whole and is_ordered and is_merged, f"its tokenizer is damaged, or does not fit the network; {_REMEDY}")
    return specials, {
        "pieces": cache.pack_strings(pieces[n] for n in sorted(pieces)),
        "merges": cache.pack_strings(pairs),
    }


class Tokenizer:
    def __init__(self, specials: Specials, part: Part) -> None:
        self.specials, self._part = specials, part
        self._letters = {ord(letter): byte for letter, byte in _byte_letters().items()}
        self._line_ends = np.append(-1, np.flatnonzero(part["pieces"] == ord("\n")))

    def pieces(self, tokens: Iterable[int]) -> list[bytes]:
        """The bytes of each token of a text."""
        lines = (self._part["pieces"][self._line_ends[token] + 1 : self._line_ends[token + 1]] for token in tokens)
        return [line.tobytes().decode().translate(self._letters).encode("latin-1") for line in lines]

    def decode(self, tokens: Iterable[int]) -> str:
        return b"".join(self.pieces(tokens)).decode(errors="replace")

    def encode(self, text: str) -> list[int]:
        """What looks like a special token stays text."""
        return list(self._encoder.encode(text.encode(errors="replace").decode()).ids)

    def prepare_encoding(self) -> None:
        """So that the first `encode` meets no delay."""
        with suppress(LexitreeError):
            self.encode("")

    @functools.cached_property
    def _encoder(self) -> Any:
        """Only prompts and boosted words need it, and it takes a tenth of a second to build."""
        try:
            import tokenizers
        except ImportError:
            raise LexitreeError("a prompt or a boost needs an extra; run: pip install 'lexitree[pretrained]'") from None
        numbers = {piece: number for number, piece in enumerate(cache.unpack_strings(self._part["pieces"]))}
        merges = [pair.partition(" ")[::2] for pair in cache.unpack_strings(self._part["merges"])]
        encoder = tokenizers.Tokenizer(tokenizers.models.BPE(numbers, merges))
        encoder.pre_tokenizer = tokenizers.pre_tokenizers.ByteLevel(add_prefix_space=False)
        return encoder
