"""Receiving an uploaded file within the limits, and decoding it in turns with the others."""

import asyncio
import errno
import threading
import time
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Iterator, Mapping
from contextlib import asynccontextmanager
from typing import Any, BinaryIO, NamedTuple

from starlette.datastructures import FormData
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect, Request

from ...common.arrays import Array
from ...common.errors import LexitreeError, log, muted_warnings
from ...frontend.audio.files import Audio, Recording, has_different_voices, open_audio
from ..recognizer import Recognizer
from ..results import Event, Final, Transcript
from ..streaming.inputs import watching
from .refusals import Refusal, stopping, without_flags
from .service import CLOSING_SECONDS, Service
from .upload_progress import UploadProgress

# A client that trickles would hold its slot for ever.
_SLOWEST_BYTES_A_SECOND = 4000
# Each keyword is a field.
_MOST_FIELDS, _FIELD_BYTES = 512, 1 << 16
_WATCH_SECONDS = 0.25
_MOST_CHANNELS = 16
# The name that the client gives is never used.
_NAME = "upload"


class Speakers(NamedTuple):
    """A request to tell speakers apart by their channels."""

    names: tuple[str, ...]
    # If not, the channels are mixed unless they clearly hold different voices.
    is_certain: bool


class Upload(NamedTuple):
    file: BinaryIO
    recognizer: Recognizer
    # Those of `Recognizer.transcribe`.
    options: Mapping[str, Any]
    progress: UploadProgress
    speakers: Speakers | None = None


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
    except OSError as error:
        cause = "is full" if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else "cannot be written"
        log.warning("an upload was refused: the temporary folder %s (%s)", cause, error.strerror or error)
        raise Refusal(
            "no_room", f"the server's temporary folder {cause}, so it cannot hold the upload", "file"
        ) from None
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
            raise Refusal("idle", f"the upload stalled for {options.idle_seconds:g} s") from None
        if chunk is None:
            return
        size += len(chunk)
        yield chunk
    raise Refusal("too_large", f"the upload is over the limit of {options.max_upload_mb:g} MB", "file")


async def transcribe(
    upload: Upload, request: Request, tell: Callable[[list[Final]], Awaitable[None]] | None = None
) -> Transcript:
    """It is given up when the client leaves, or when a stopping server's time is up.

    Once the file is known to be good, `tell` is often given the final results that are new, which may be none.
    """
    service: Service = request.app.state.service
    is_unwanted, finals = threading.Event(), deque[Final]()
    decoding = _Decoding(upload, service, is_unwanted)
    job = asyncio.ensure_future(service.readers.run(decoding.run, finals.append if tell else None))
    try:
        while not job.done():
            await asyncio.wait([job], timeout=_WATCH_SECONDS)
            if tell and upload.progress.duration and not is_unwanted.is_set():
                await tell([finals.popleft() for _ in range(len(finals))])
            if not job.done() and (service.is_overdue or await request.is_disconnected()):
                is_unwanted.set()
            if service.is_overdue and not (await asyncio.wait([job], timeout=CLOSING_SECONDS / 2))[0]:
                # One block can take longer than is left, and uvicorn would then answer for us, with a 500.
                job.cancel()
                raise stopping()
        transcript = job.result()
    except LexitreeError as error:
        raise Refusal("bad_audio", without_flags(error).removeprefix(f"{_NAME}: "), "file") from None
    finally:
        is_unwanted.set()
    if transcript is None:
        raise stopping() if service.is_overdue else ClientDisconnect()
    if tell:
        await tell(list(finals))
    service.metrics.decoding["upload"].count(transcript.audio_seconds, transcript.timings.total)
    return transcript


class _Decoding:
    """It reads on a thread of its own, and queues each block for the threads that decode files."""

    def __init__(self, upload: Upload, service: Service, is_unwanted: threading.Event) -> None:
        self._upload, self._service, self._is_unwanted, self._progress = upload, service, is_unwanted, upload.progress
        self._channel_count, self._seconds_read = 1, 0.0

    def run(self, on_final: Callable[[Final], None] | None) -> Transcript | None:
        """None if it was given up."""
        upload, speakers = self._upload, self._upload.speakers
        options = {**upload.options, "transform": self._service.transform}
        recording = Recording(_NAME, file=upload.file)
        # Headers can lie about the length. Reading is so much quicker than decoding that it is simply done twice.
        with muted_warnings(), open_audio(recording) as audio:
            self._progress.duration = sum(map(len, self._blocks(audio))) / audio.rate
        with watching(lambda audio: audio._replace(blocks=self._blocks(audio)), self._in_turn):
            if speakers and (speakers.is_certain or has_different_voices(recording)):
                transcript = self._dialogue(recording, speakers.names, options)
                # The order of the turns is known only now.
                if on_final:
                    on_final(Final(words=transcript.words, time=transcript.audio_seconds))
            else:
                transcript = upload.recognizer.transcribe(recording, on_final=on_final, **options)
        return None if self._is_unwanted.is_set() else transcript

    def _dialogue(self, recording: Recording, names: tuple[str, ...], options: Mapping[str, Any]) -> Transcript:
        self._channel_count = len(recording.each_channel())
        if self._channel_count > _MOST_CHANNELS:
            raise Refusal("bad_audio", f"at most {_MOST_CHANNELS} channels can be decoded apart", "file")
        self._service.check_duration(self._progress.duration * self._channel_count, "file", "the sum of its channels")
        return self._upload.recognizer.transcribe_channels(recording, speaker_names=names, **options)

    def _in_turn(self, step: Callable[..., list[Event]], *arguments: Any) -> list[Event]:
        def after_live_streams() -> list[Event]:
            self._service.live.give_way()
            return step(*arguments)

        return self._service.files.submit(after_live_streams).result()

    def _blocks(self, audio: Audio) -> Iterator[Array]:
        """An unwanted input just ends, so that its stream is finished and gives its memory back."""
        samples = 0
        for block in audio.blocks:
            samples += len(block)
            self._service.check_duration(samples / audio.rate, "file")
            if self._is_unwanted.is_set():
                return
            yield block
            if self._progress.duration:
                self._seconds_read += len(block) / audio.rate
                own = self._seconds_read / self._channel_count if self._channel_count > 1 else samples / audio.rate
                self._progress.decoded = min(own, self._progress.duration)
