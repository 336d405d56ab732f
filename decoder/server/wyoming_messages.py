"""Reading Wyoming's events within the server's limits, which the `wyoming` package's own reader does not have."""

import asyncio
import json
import re
from typing import Any, NamedTuple

from wyoming.info import AsrModel, AsrProgram, Attribution, Info, WakeModel, WakeProgram

from ...frontend.audio.pcm import Layout
from ...frontend.audio.samples import MAX_RATE, MIN_RATE
from .languages import language_code
from .refusals import Refusal
from .service import Service

_SAMPLE_TYPES = {1: "PCM_U8", 2: "PCM_16", 3: "PCM_24", 4: "PCM_32"}
_MOST_CHANNELS = 1024
_NOT_AN_EVENT = "an event must start with a line of JSON that has its type"


class ClientEvent(NamedTuple):
    type: str
    data: dict[str, Any]
    payload: bytes
    # Of the client's `wyoming` package; empty if it does not say.
    version: tuple[int, ...]


async def read_event(reader: asyncio.StreamReader, limit: int) -> ClientEvent:
    """Raises EOFError when the client has left. `limit` is in bytes, and is also the reader's own."""
    too_large = Refusal("too_large", f"an event is over the limit of {limit // 1024} kB")
    try:
        line = await reader.readuntil()
    except asyncio.LimitOverrunError:
        raise too_large from None
    header = _object(line)
    sizes = [header.get(name) or 0 for name in ("data_length", "payload_length")]
    kind, data = header.get("type"), header.get("data") or {}
    if not (isinstance(kind, str) and isinstance(data, dict) and all(type(s) is int and s >= 0 for s in sizes)):
        raise Refusal("bad_request", _NOT_AN_EVENT)
    if max(sizes) > limit:
        raise too_large
    if sizes[0]:
        data |= _object(await reader.readexactly(sizes[0]))
    version = re.match(r"(\d{1,4})\.(\d{1,4})", str(header.get("version")))
    payload = await reader.readexactly(sizes[1])
    return ClientEvent(kind, data, payload, tuple(map(int, version.groups())) if version else ())


def _object(text: bytes) -> dict[str, Any]:
    try:
        if isinstance(value := json.loads(text), dict):
            return value
    except (ValueError, RecursionError):
        pass
    raise Refusal("bad_request", _NOT_AN_EVENT)


def layout_of(data: dict[str, Any]) -> Layout:
    for name, low, high in (("rate", MIN_RATE, MAX_RATE), ("width", 1, 4), ("channels", 1, _MOST_CHANNELS)):
        if type(data.get(name)) is not int or not low <= data[name] <= high:
            raise Refusal("bad_request", f"{name} must be a whole number from {low} to {high}")
    return Layout(data["rate"], data["channels"], _SAMPLE_TYPES[data["width"]])


def strings_in(data: dict[str, Any], name: str) -> tuple[str, ...]:
    listed = data.get(name) or []
    if not isinstance(listed, list) or not all(isinstance(item, str) for item in listed):
        raise Refusal("bad_request", f"{name} must be a list of strings")
    return tuple(listed)


def wake_word_name(phrase: str) -> str:
    return "_".join(phrase.lower().split())


def description(service: Service) -> Info:
    """A server whose own recognizer only spots keywords offers no transcription."""
    about: dict[str, Any] = {"attribution": Attribution("Lexitree", ""), "installed": True, "version": None}
    own_language, info = [language_code(service.options.language)], Info()
    if service.recognizer is not service.spotter:
        name = service.recognizer.scored_by().parts[0].name
        languages = list(service.recognizer.abilities.languages) or own_language
        models = [AsrModel(name, description=name, languages=languages, **about)]
        purpose = "Speech to text"
        info.asr = [
            AsrProgram("lexitree", description=purpose, models=models, supports_transcript_streaming=True, **about)
        ]
    if service.spotter:
        words = [
            WakeModel(wake_word_name(phrase), description=phrase, phrase=phrase, languages=own_language, **about)
            for phrase in service.spotter.keywords
        ]
        info.wake = [WakeProgram("lexitree", description="Wake words", models=words, **about)]
    return info
