"""The requests of OpenAI's transcription API, and of whisper.cpp's server, which differ little."""

import string
from typing import Any, NamedTuple

from starlette.datastructures import FormData, UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.types import Receive, Scope, Send

from ...common.errors import ConfigError
from ..output.speaker_names import plain_names
from .client_words import ClientWords, hints_in
from .event_stream import EventStream
from .openai_answers import FORMATS, AnswerOptions, diarized_segments, response
from .refusals import Refusal
from .service import Service
from .uploads import Speakers, Upload, received_form, transcribe

_GRANULARITIES = ("word", "segment")
_STREAMED_FORMATS = ("json", "text", "diarized_json")
# OpenAI's API passes over `stream` for this model, so its clients may send it with any format.
_UNSTREAMED_MODEL = "whisper-1"
# Some apps offer only the models that they know.
_LISTED_MODELS = ("lexitree", _UNSTREAMED_MODEL)


class RequestOptions(NamedTuple):
    answer: AnswerOptions
    streams: bool
    words: ClientWords
    # Options of `Recognizer.transcribe`.
    decoding: dict[str, Any]
    speakers: Speakers | None


class Transcriptions:
    """A bare ASGI application, because a streamed answer must keep its slot and its file while it is sent."""

    def __init__(self, *, translates: bool = False, is_whisper_cpp: bool = False) -> None:
        self._translates, self._is_whisper_cpp = translates, is_whisper_cpp

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        service: Service = request.app.state.service
        with service.acquire_slot("upload"):
            async with received_form(request, service) as form:
                asked, file = self._options(form, service), form.get("file")
                if not isinstance(file, UploadFile):
                    raise Refusal("bad_request", "the form has no file called 'file'", "file")
                recognizer = await service.recognizers.for_words(asked.words)
                with service.named_uploads.following(str(form.get("progress_id", ""))) as progress:
                    upload = Upload(file.file, recognizer, asked.decoding, progress, asked.speakers)
                    if asked.streams:
                        return await _stream(upload, request, send, asked.answer)
                    transcript = await transcribe(upload, request)
            answer = await service.readers.run(response, transcript, asked.answer)
        await answer(scope, receive, send)

    def _options(self, form: FormData, service: Service) -> RequestOptions:
        """Other fields, such as `temperature`, are taken, and change nothing."""

        def listed(name: str) -> list[str]:
            return [str(value) for value in form.getlist(f"{name}[]") + form.getlist(name)]

        def is_set(name: str, default: bool = False) -> bool:
            return str(form.get(name, default)).lower() in ("true", "1", "yes", "on")

        kind, granularities = str(form.get("response_format") or "json"), listed("timestamp_granularities")
        for name, given, known in (
            ("response_format", [kind], FORMATS),
            ("timestamp_granularities", granularities, _GRANULARITIES),
        ):
            if any(value not in known for value in given):
                raise Refusal("bad_request", f"{name} must be one of {', '.join(known)}", name)
        if is_set("stream") and kind not in _STREAMED_FORMATS and form.get("model") != _UNSTREAMED_MODEL:
            raise Refusal("bad_request", "stream needs the response_format json, text or diarized_json", "stream")
        translates = self._translates or (self._is_whisper_cpp and is_set("translate"))
        if translates and not service.recognizer.abilities.languages:
            raise Refusal("bad_request", "the server's model cannot translate; only a multilingual Whisper model can")

        # Among several languages, the model chooses.
        languages = listed("language") or listed("languages")
        hints = (*listed("keywords"), *hints_in("\n".join(listed("hotwords"))))
        words, decoding = service.steering(
            ClientWords(hints=hints), languages[0] if len(languages) == 1 else "", " ".join(listed("prompt"))
        )
        decoding |= {name: is_set(name, default) for name, default in service.writing.items()}
        decoding |= {"translate": True} if translates else {}
        names = _speaker_names(listed("known_speaker_names"))
        may_be_dialogue = kind == "diarized_json" or form.get("each_channel") == "auto"
        speakers = Speakers(names, is_set("each_channel")) if is_set("each_channel") or may_be_dialogue else None
        answer = AnswerOptions(
            format=kind,
            task="translate" if translates else "transcribe",
            language=service.options.language,
            with_words="word" in granularities,
            with_words_in_segments=self._is_whisper_cpp,
            with_logprobs="logprobs" in listed("include"),
            with_subtitles="subtitles" in listed("include"),
            only_speaker=names[0],
        )
        return RequestOptions(answer, is_set("stream") and kind in _STREAMED_FORMATS, words, decoding, speakers)


def _speaker_names(given: list[str]) -> tuple[str, ...]:
    """OpenAI's API calls other speakers A, B and so on."""
    try:
        names = tuple(name.replace("=", " ") for name in plain_names(given))
    except ConfigError as error:
        raise Refusal("bad_request", str(error), "known_speaker_names") from None
    return (*names, *(letter for letter in string.ascii_uppercase if letter not in names))


async def _stream(upload: Upload, request: Request, send: Send, asked: AnswerOptions) -> None:
    events = EventStream(send, asked.with_logprobs)
    try:
        transcript = await transcribe(upload, request, events.add)
        is_diarized = asked.format == "diarized_json"
        await events.finish(transcript, diarized_segments(transcript, asked.only_speaker) if is_diarized else ())
    except Refusal as refusal:
        if not events.has_started:
            raise
        await events.fail(request.app.state.service.count(refusal))
    except ClientDisconnect:
        if not events.has_started:
            raise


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
