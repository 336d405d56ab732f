"""An upload's text as server-sent events, while it is decoded."""

import json
import time
from collections.abc import Sequence
from typing import Any

from starlette.types import Send

from ..results import Final, Transcript
from .openai_answers import added_text, logprobs
from .refusals import Refusal

# Clients and proxies give up on a response that stays silent, as it would during a long stretch of music.
_KEEP_ALIVE_SECONDS = 2.0
# The last is for nginx, which would hold the events back.
_HEADERS = [
    (b"content-type", b"text/event-stream; charset=utf-8"),
    (b"cache-control", b"no-store"),
    (b"x-accel-buffering", b"no"),
]


class EventStream:
    """The response starts with the first thing that is sent. Until then, a refusal can still have its own status."""

    def __init__(self, send: Send, with_logprobs: bool) -> None:
        self._send, self._with_logprobs = send, with_logprobs
        self.has_started, self._has_text, self._last_sent = False, False, time.monotonic()

    async def add(self, finals: Sequence[Final]) -> None:
        for final in finals:
            if final.words:
                is_first, self._has_text = not self._has_text, True
                delta = {"type": "transcript.text.delta", "delta": added_text(final.words, is_first)}
                await self._event(
                    delta | ({"logprobs": logprobs(final.words, is_first)} if self._with_logprobs else {})
                )
        if time.monotonic() - self._last_sent > _KEEP_ALIVE_SECONDS:
            await self._write(": decoding\n\n")

    async def finish(self, transcript: Transcript, segments: Sequence[dict[str, Any]] = ()) -> None:
        for segment in segments:
            await self._event(segment)
        done = {"type": "transcript.text.done", "text": transcript.text}
        await self._event(done | ({"logprobs": logprobs(transcript.words)} if self._with_logprobs else {}), True)

    async def fail(self, refusal: Refusal) -> None:
        await self._event({"type": "error", "error": refusal.error()}, True)

    async def _event(self, event: dict[str, Any], is_last: bool = False) -> None:
        await self._write(f"data: {json.dumps(event)}\n\n", is_last)

    async def _write(self, text: str, is_last: bool = False) -> None:
        if not self.has_started:
            self.has_started = True
            await self._send({"type": "http.response.start", "status": 200, "headers": _HEADERS})
        await self._send({"type": "http.response.body", "body": text.encode(), "more_body": not is_last})
        self._last_sent = time.monotonic()
