"""OpenAI's transcription API: its requests, and the shapes of its answers."""

import json
import math
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from starlette.datastructures import FormData, UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response

from ..output.formats import SUBTITLES, Formatter
from ..results import Transcript, Word, text_of
from .options import ServerOptions
from .refusals import Refusal
from .service import Service
from .uploads import received_form, transcribe

_FORMATS = ("json", "text", "srt", "vtt", "verbose_json")
_GRANULARITIES = ("word", "segment")
# Some apps offer only the models that they know.
_LISTED_MODELS = ("lexitree", "whisper-1")
_SEGMENT_PAUSE_SECONDS, _SEGMENT_SECONDS = 0.5, 10.0
_LEAST_CONFIDENCE = 1e-4


class RequestOptions(NamedTuple):
    format: str
    granularities: Sequence[object]
    streams: bool
    subtitles: bool
    # Options of `Recognizer.transcribe`.
    decoding: dict[str, Any]


async def transcriptions(request: Request) -> Response:
    service: Service = request.app.state.service
    with service.acquire_slot("upload"):
        async with received_form(request, service) as form:
            asked, upload = _request_options(form, service.options), form.get("file")
            if not isinstance(upload, UploadFile):
                raise Refusal("bad_request", "the form has no file called 'file'", "file")
            with service.named_uploads.following(str(form.get("progress_id", ""))) as progress:
                transcript = await transcribe(upload.file, request, service, asked.decoding, progress)
        return await service.readers.run(_response, transcript, asked, service.options.language)


async def upload_progress(request: Request) -> Response:
    """Our own addition."""
    progress = request.app.state.service.named_uploads.get(request.path_params["name"])
    if progress is None:
        raise HTTPException(404, "no upload with this progress_id is being decoded")
    seconds = {"decoded": round(progress.decoded, 3), "duration": round(progress.duration, 3)}
    return JSONResponse(seconds, headers={"Cache-Control": "no-store"})


async def models(request: Request) -> Response:
    service: Service = request.app.state.service
    # Our own additions, from which the page learns what to offer.
    abilities = {"languages": service.recognizer.abilities.languages, "max_upload_mb": service.options.max_upload_mb}
    return JSONResponse({"object": "list", "data": list(map(_model, _LISTED_MODELS))} | abilities)


async def model(request: Request) -> Response:
    return JSONResponse(_model(request.path_params["name"]))


def _model(name: str) -> dict[str, Any]:
    return {"id": name, "object": "model", "created": 0, "owned_by": "lexitree"}


def _request_options(form: FormData, options: ServerOptions) -> RequestOptions:
    """`model`, `language`, `prompt` and `temperature` are taken, and change nothing."""

    def listed(name: str) -> list[Any]:
        return form.getlist(f"{name}[]") + form.getlist(name)

    def is_set(name: str, default: bool = False) -> bool:
        return str(form.get(name, default)).lower() in ("true", "1")

    kind, granularities = str(form.get("response_format") or "json"), listed("timestamp_granularities") or ["segment"]
    for name, given, known in (
        ("response_format", [kind], _FORMATS),
        ("timestamp_granularities", granularities, _GRANULARITIES),
    ):
        if any(value not in known for value in given):
            raise Refusal("bad_request", f"{name} must be one of {', '.join(known)}", name)
    if is_set("stream") and kind not in ("json", "text"):
        raise Refusal("bad_request", "stream needs the response_format json or text", "stream")
    writing = {name: True for name in ("written", "spoken_punctuation") if is_set(name, getattr(options, name))}
    return RequestOptions(kind, granularities, is_set("stream"), "subtitles" in listed("include"), writing)


def _response(transcript: Transcript, asked: RequestOptions, language: str) -> Response:
    text = transcript.text
    if asked.streams:
        events = [{"type": "transcript.text.delta", "delta": text}, {"type": "transcript.text.done", "text": text}]
        return Response("".join(f"data: {json.dumps(event)}\n\n" for event in events), media_type="text/event-stream")
    if asked.format == "text":
        return PlainTextResponse(text + "\n")
    if asked.format in SUBTITLES:
        media_type = "text/vtt" if asked.format == "vtt" else "text/plain"
        return Response(_subtitles(transcript, asked.format), media_type=media_type)
    answer: dict[str, Any] = {"text": text}
    if asked.format == "verbose_json":
        answer |= {"task": "transcribe", "language": language, "duration": round(transcript.audio_seconds, 3)}
        answer["segments"] = [_segment(number, words) for number, words in enumerate(segments(transcript.words))]
        if "word" in asked.granularities:
            answer["words"] = [
                {"word": word.word, "start": word.start, "end": word.end, "probability": word.confidence}
                for word in transcript.words
            ]
    if asked.subtitles:
        answer["subtitles"] = {kind: _subtitles(transcript, kind) for kind in SUBTITLES}
    return JSONResponse(answer | {"usage": {"type": "duration", "seconds": math.ceil(transcript.audio_seconds)}})


def _subtitles(transcript: Transcript, kind: str) -> str:
    formatter = Formatter(kind)
    return formatter.header() + formatter("", transcript)


def segments(words: Sequence[Word]) -> Iterator[tuple[Word, ...]]:
    segment: tuple[Word, ...] = ()
    for word in words:
        if segment and (
            word.start - segment[-1].end > _SEGMENT_PAUSE_SECONDS or word.end - segment[0].start > _SEGMENT_SECONDS
        ):
            yield segment
            segment = ()
        segment += (word,)
    if segment:
        yield segment


def _segment(number: int, words: tuple[Word, ...]) -> dict[str, Any]:
    # Apps join segments with nothing between them, as Whisper's begin with a space.
    text = " " + text_of(words)
    log_confidences = [math.log(max(word.confidence, _LEAST_CONFIDENCE)) for word in words]
    return {
        "id": number,
        "start": words[0].start,
        "end": words[-1].end,
        "text": text,
        "avg_logprob": round(sum(log_confidences) / len(words), 4),
        "compression_ratio": round(len(text.encode()) / len(zlib.compress(text.encode())), 4),
        # Clients require these, which describe only Whisper's workings.
        "seek": 0,
        "tokens": [],
        "temperature": 0.0,
        "no_speech_prob": 0.0,
    }
