"""The client's events in OpenAI's Realtime API, and the session that they describe, in its present and beta shapes."""

import base64
import dataclasses
import json
from typing import Any, NamedTuple

from ...frontend.audio.pcm import Layout
from ...frontend.audio.samples import MAX_RATE, MIN_RATE
from .refusals import Refusal

APPEND = "input_audio_buffer.append"
_LOGPROBS = "item.input_audio_transcription.logprobs"
_PCM_RATE, _G711_RATE = 24000, 8000
# Each format's sample type, and its name in the beta.
_FORMATS = {"audio/pcm": ("PCM_16", "pcm16"), "audio/pcmu": ("ULAW", "g711_ulaw"), "audio/pcma": ("ALAW", "g711_alaw")}
_SERVER_VAD: dict[str, Any] = {
    "type": "server_vad",
    "threshold": 0.5,
    "prefix_padding_ms": 300,
    "silence_duration_ms": 500,
}
# Nothing here judges meaning, so semantic_vad only waits longer for a less eager client.
_PAUSE_SECONDS = {"high": 0.5, "medium": 0.8, "auto": 0.8, "low": 1.5}
_SHORTEST_PAUSE_MS, _LONGEST_MS = 100, 10_000
_KINDS: dict[Any, str] = {dict: "an object", list: "a list of strings", str: "a string", float: "a number"}


class ClientEvent(NamedTuple):
    fields: dict[str, Any]
    # Of an append; None if it has none in Base64.
    audio: bytes | None


def read_event(message: str | bytes) -> ClientEvent:
    try:
        fields = json.loads(message)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise Refusal("bad_request", f"an event must be a JSON object; send audio in {APPEND}")
    try:
        return ClientEvent(fields, base64.b64decode("".join(fields["audio"].split()), validate=True))
    except (KeyError, AttributeError, ValueError):
        return ClientEvent(fields, None)


@dataclasses.dataclass(frozen=True)
class Settings:
    format: str = "audio/pcm"
    rate: int = _PCM_RATE
    # None leaves it to the client's commits.
    turn_detection: dict[str, Any] | None = dataclasses.field(default_factory=_SERVER_VAD.copy)
    model: str = "lexitree"
    language: str = ""
    prompt: str = ""
    keywords: tuple[str, ...] = ()
    logprobs: bool = False

    @property
    def layout(self) -> Layout:
        return Layout(self.rate, 1, _FORMATS[self.format][0])

    @property
    def endpointing(self) -> dict[str, float]:
        if not (turns := self.turn_detection):
            return {}
        if "eagerness" in turns:
            return {"pause_seconds": _PAUSE_SECONDS[turns["eagerness"]]}
        return {"pause_seconds": max(turns["silence_duration_ms"], _SHORTEST_PAUSE_MS) / 1000}

    @property
    def padding_seconds(self) -> float:
        return (_SERVER_VAD | (self.turn_detection or {}))["prefix_padding_ms"] / 1000

    def described(self, is_beta: bool) -> dict[str, Any]:
        transcription = {"model": self.model, "language": self.language or None, "prompt": self.prompt}
        session = {"object": "realtime.transcription_session", "include": [_LOGPROBS] if self.logprobs else None}
        if is_beta:
            own = {"input_audio_format": _FORMATS[self.format][1], "input_audio_transcription": transcription}
            return session | own | {"turn_detection": self.turn_detection}
        heard = {
            "format": {"type": self.format} | ({"rate": self.rate} if self.format == "audio/pcm" else {}),
            "transcription": transcription | {"keywords": self.keywords},
            "noise_reduction": None,
            "turn_detection": self.turn_detection,
        }
        return session | {"type": "transcription", "audio": {"input": heard}}


def other_session(kind: object, parameter: str) -> Refusal:
    message = f"this server only transcribes, so {parameter} must be 'transcription', not '{str(kind)[:30]}'"
    return Refusal("bad_request", message, parameter)


def updated(settings: Settings, event: dict[str, Any]) -> Settings:
    """What an update leaves out stays as it is. Fields that mean nothing here are passed over."""
    if (session := _field(event, "session", dict)) is None:
        raise Refusal("bad_request", "the update has no session", "session")
    if session.get("type", "transcription") != "transcription":
        raise other_session(session["type"], "session.type")
    given = {name.removeprefix("input_audio_"): value for name, value in session.items()}
    given |= _field(_field(session, "audio", dict) or {}, "input", dict) or {}
    changes = _transcription(_field(given, "transcription", dict) or {})
    if given.get("format") is not None:
        changes |= _format(given)
    if "turn_detection" in given:
        turns = _field(given, "turn_detection", dict)
        changes["turn_detection"] = None if turns is None else _turn_detection(turns)
    if "include" in session:
        changes["logprobs"] = _LOGPROBS in (_field(session, "include", list) or ())
    return dataclasses.replace(settings, **changes)


def _field(given: dict[str, Any], name: str, kind: type) -> Any:
    """None if it is missing or null."""
    value = given.get(name)
    fits = type(value) in (int, float) if kind is float else isinstance(value, kind)
    if value is not None and not (fits and (kind is not list or all(isinstance(item, str) for item in value))):
        raise Refusal("bad_request", f"{name} must be {_KINDS[kind]}", name)
    return value


def _number(given: dict[str, Any], name: str, default: Any, low: float, high: float) -> float:
    value = _field(given, name, float)
    if value is not None and not low <= value <= high:
        raise Refusal("bad_request", f"{name} must be from {low} to {high}", name)
    return default if value is None else value


def _transcription(given: dict[str, Any]) -> dict[str, Any]:
    changes: dict[str, Any] = {
        name: _field(given, name, str) or "" for name in ("model", "language", "prompt") if name in given
    }
    if "keywords" in given:
        changes["keywords"] = tuple(_field(given, "keywords", list) or ())
    if (languages := _field(given, "languages", list)) is not None:
        # Among several, the model chooses.
        changes["language"] = languages[0] if len(languages) == 1 else ""
    return changes


def _format(given: dict[str, Any]) -> dict[str, Any]:
    fields = {"type": given["format"]} if isinstance(given["format"], str) else _field(given, "format", dict)
    asked = _field(fields, "type", str) or "audio/pcm"
    name = next((name for name, (_, beta_name) in _FORMATS.items() if asked in (name, beta_name)), None)
    if name is None:
        raise Refusal("bad_request", f"the format must be one of {', '.join(_FORMATS)}", "format")
    rate = _number(fields, "rate", _PCM_RATE, MIN_RATE, MAX_RATE) if name == "audio/pcm" else _G711_RATE
    return {"format": name, "rate": round(rate)}


def _turn_detection(given: dict[str, Any]) -> dict[str, Any]:
    kind, eagerness = _field(given, "type", str) or "server_vad", _field(given, "eagerness", str) or "auto"
    if kind == "semantic_vad" and eagerness in _PAUSE_SECONDS:
        return {"type": kind, "eagerness": eagerness}
    if kind != "server_vad":
        message = (
            f"turn_detection must be null, server_vad, or semantic_vad with an eagerness of {', '.join(_PAUSE_SECONDS)}"
        )
        raise Refusal("bad_request", message, "turn_detection")
    names = ("prefix_padding_ms", "silence_duration_ms")
    return _SERVER_VAD | {name: round(_number(given, name, _SERVER_VAD[name], 0, _LONGEST_MS)) for name in names}
