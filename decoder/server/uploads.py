"""Receiving an uploaded file within the limits, and decoding it in turns with the others."""

import asyncio
import re
import threading
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator, Mapping
from contextlib import asynccontextmanager
from typing import Any, BinaryIO

from starlette.datastructures import FormData
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect, Request

from ...common.arrays import Array
from ...common.errors import LexitreeError
from ...frontend.audio.files import Audio, Recording, open_audio
from ..results import Event, Transcript
from ..streaming.inputs import watching
from .refusals import Refusal, stopping
from .service import Service
from .upload_progress import UploadProgress

# A client that trickles would hold its slot for ever.
_SLOWEST_BYTES_A_SECOND = 4000
_MOST_FIELDS, _FIELD_BYTES = 64, 1 << 16
_WATCH_SECONDS = 0.25
# The name that the client gives is never used.
_NAME = "upload"


@asynccontextmanager
async def received_form(request: Request, service: Service) -> AsyncIterator[FormData]:
    """A large file goes to a temporary one that has no name, and so outlives neither the request nor a crash."""
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        raise Refusal("bad_request", "send multipart/form-data, with the audio as 'file'", "file")
    body = _limited_body(request, service)
    parser = MultiPartParser(request.headers, body, max_files=1, max_fields=_MOST_FIELDS, max_part_size=_FIELD_BYTES)
    try:
        form = await parser.parse()
    except MultiPartException as error:
        raise Refusal("bad_request", f"the form cannot be read: {error.message}") from None
    try:
        yield form
    finally:
        await form.close()


async def _limited_body(request: Request, service: Service) -> AsyncGenerator[bytes]:
    options, chunks = service.options, request.stream()
    announced, size, began = int(request.headers.get("content-length", 0)), 0, time.monotonic()
    while max(announced, size) <= options.max_upload_mb * 1e6:
        ahead = began + size / _SLOWEST_BYTES_A_SECOND - time.monotonic()
        try:
            async with service.timeout(options.idle_seconds + min(ahead, 0), after_stop=options.grace_seconds):
                chunk = await anext(chunks, None)
        except TimeoutError:
            if service.is_overdue:
                raise stopping() from None
            raise Refusal("idle", f"the upload stalled for {options.idle_seconds:g} s (--idle-seconds)") from None
        if chunk is None:
            return
        size += len(chunk)
        yield chunk
    raise Refusal("too_large", f"the upload is over {options.max_upload_mb:g} MB (--max-upload-mb)", "file")


async def transcribe(
    file: BinaryIO, request: Request, service: Service, options: Mapping[str, Any], progress: UploadProgress
) -> Transcript:
    """It is given up when the client leaves, or when a stopping server's time is up."""
    is_unwanted = threading.Event()
    job = asyncio.ensure_future(service.readers.run(_Decoding(file, service, is_unwanted, progress).run, options))
    try:
        while not (await asyncio.wait([job], timeout=_WATCH_SECONDS))[0]:
            if service.is_overdue or await request.is_disconnected():
                is_unwanted.set()
        transcript = job.result()
    except LexitreeError as error:
        # A remedy that names a flag of `decode` is of no use to a client.
        cause = re.sub(r";[^;]* --.*", "", str(error).removeprefix(f"{_NAME}: "))
        raise Refusal("bad_audio", cause, "file") from None
    finally:
        is_unwanted.set()
    if transcript is None:
        raise stopping() if service.is_overdue else ClientDisconnect()
    service.metrics.decoding["upload"].count(transcript.audio_seconds, transcript.timings.total)
    return transcript


class _Decoding:
    """It reads on a thread of its own, and queues each block for the threads that decode files."""

    def __init__(
        self, file: BinaryIO, service: Service, is_unwanted: threading.Event, progress: UploadProgress
    ) -> None:
        self._file, self._service, self._is_unwanted, self._progress = file, service, is_unwanted, progress

    def run(self, options: Mapping[str, Any]) -> Transcript | None:
        """None if it was given up."""
        recording, service = Recording(_NAME, file=self._file), self._service
        # Headers can lie about the length. Reading is so much quicker than decoding that it is simply done twice.
        with open_audio(recording) as audio:
            self._progress.duration = sum(map(len, self._blocks(audio))) / audio.rate
        with watching(lambda audio: audio._replace(blocks=self._blocks(audio)), self._in_turn):
            transcript = service.recognizer.transcribe(recording, transform=service.transform, **options)
        return None if self._is_unwanted.is_set() else transcript

    def _in_turn(self, step: Callable[..., list[Event]], *arguments: Any) -> list[Event]:
        def after_live_streams() -> list[Event]:
            self._service.live.give_way()
            return step(*arguments)

        return self._service.files.submit(after_live_streams).result()

    def _blocks(self, audio: Audio) -> Iterator[Array]:
        """An unwanted input just ends, so that its stream is finished and gives its memory back."""
        samples, limit = 0, self._service.options.max_upload_seconds
        for block in audio.blocks:
            samples += len(block)
            if samples > limit * audio.rate:
                raise Refusal("too_long", f"the audio is longer than {limit:g} s (--max-upload-seconds)", "file")
            if self._is_unwanted.is_set():
                return
            yield block
            if self._progress.duration:
                self._progress.decoded = samples / audio.rate
