"""A transcription session in OpenAI's Realtime API."""

import asyncio
import json
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from starlette.websockets import WebSocket

from ..results import Final
from . import sockets
from .client_words import ClientWords
from .realtime_items import Items, ServerEvent, new_id
from .realtime_messages import APPEND, ClientEvent, Settings, other_session, read_event, updated
from .refusals import Refusal
from .session import AudioSession
from .stream_chain import Result

# The subprotocol that browsers ask for.
_SUBPROTOCOL = "realtime"
_UPDATES = ("session.update", "transcription_session.update")
_COMMIT, _CLEAR = "input_audio_buffer.commit", "input_audio_buffer.clear"
# A client has stopped sending if its next audio is this late.
_STOPPED_SECONDS = 1.0


async def converse(socket: WebSocket) -> None:
    if (intent := socket.query_params.get("intent", "transcription")) != "transcription":
        await socket.send_denial_response(socket.app.state.service.count(other_session(intent, "intent")).response())
    else:
        await sockets.converse(socket, _SUBPROTOCOL, lambda *parts: _Conversation(*parts).run())


class _Conversation:
    def __init__(self, socket: WebSocket, session: AudioSession) -> None:
        self._socket, self._session, self._id = socket, session, new_id("sess")
        self._is_beta = "realtime=v1" in socket.headers.get("openai-beta", "")
        self._is_beta |= "openai-beta.realtime-v1" in socket.scope["subprotocols"]
        self._has_second_pass = session.service.recognizer.abilities.works_in_background
        self._items = Items(self._is_beta, self._has_second_pass)
        # The length of the latest audio, until the stream is finished.
        self._appended_seconds = 0.0

    async def run(self) -> Refusal:
        """The protocol has no goodbye, so a client that is done just disconnects."""
        session = self._session
        try:
            await session.configure_stages("", **session.service.writing)
            await self._configure(Settings())
            await self._send_session("transcription_session.created" if self._is_beta else "session.created")
            while True:
                await self._answer(await self._next_message())
        except Refusal as refusal:
            results = await session.close(refusal)
            if self._items.has_speech or any(isinstance(result, Final) and result.words for result in results):
                await self._send(self._items.commit(results, session.seconds))
            await self._send_error(refusal)
            return refusal

    async def _next_message(self) -> str | bytes:
        """A second pass gives its results only with later audio, for which a client that has stopped waits in vain."""
        session, items = self._session, self._items
        if self._has_second_pass and self._appended_seconds and items.settings.turn_detection is not None:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._appended_seconds + _STOPPED_SECONDS):
                    return await sockets.next_message(self._socket, session)
            await self._send(items.follow(await self._finish(), session.seconds))
            if items.has_speech:
                await self._send(items.commit([], session.seconds))
        return await sockets.next_message(self._socket, session)

    async def _finish(self) -> list[Result]:
        self._appended_seconds = 0.0
        return await self._session.finish()

    async def _answer(self, message: str | bytes) -> None:
        """After an event that cannot be understood, the session goes on."""
        fields: dict[str, Any] = {}
        try:
            event = await self._session.parse(read_event, message)
            fields = event.fields
            await self._obey(event)
        except Refusal as refusal:
            if refusal.reason != "bad_request":
                raise
            await self._send_error(self._session.service.count(refusal), fields.get("event_id"))

    async def _obey(self, event: ClientEvent) -> None:
        session, items, kind = self._session, self._items, event.fields.get("type")
        if kind == APPEND:
            if event.audio is None:
                raise Refusal("bad_request", "audio must be a string in Base64", "audio")
            before = session.seconds
            await self._send(items.follow(await session.accept(event.audio), session.seconds))
            self._appended_seconds = session.seconds - before or self._appended_seconds
            if items.has_speech:
                session.service.check_duration(session.seconds - items.start)
        elif kind == _COMMIT:
            if session.seconds <= items.start:
                message = "there is no audio to commit"
                raise Refusal("bad_request", message, code="input_audio_buffer_commit_empty")
            await self._send(items.commit(await self._finish(), session.seconds))
        elif kind == _CLEAR:
            await self._finish()
            await self._send(items.clear(session.seconds))
        elif kind in _UPDATES:
            await self._configure(await session.run(updated, items.settings, event.fields))
            await self._send_session(f"{kind}d")
        else:
            known = ", ".join([_UPDATES[self._is_beta], APPEND, _COMMIT, _CLEAR])
            raise Refusal("bad_request", f"this server only transcribes, so type must be one of {known}", "type")

    async def _configure(self, settings: Settings) -> None:
        await self._session.configure(
            settings.layout,
            ClientWords(hints=settings.keywords),
            language=settings.language,
            prompt=settings.prompt,
            endpointing=settings.endpointing,
            speech_start=settings.turn_detection is not None,
        )
        await self._send(self._items.follow(self._session.take_events(), self._session.seconds))
        self._items.settings = settings

    async def _send_session(self, kind: str) -> None:
        described = self._items.settings.described(is_beta=kind.startswith("transcription"))
        await self._send([{"type": kind, "session": {"id": self._id} | described}])

    async def _send_error(self, refusal: Refusal, cause: object = None) -> None:
        error = refusal.error() | {"event_id": cause if isinstance(cause, str) else None}
        await self._send([{"type": "error", "error": error}])

    async def _send(self, events: Iterable[ServerEvent]) -> None:
        for event in events:
            await self._socket.send_text(json.dumps(event | {"event_id": new_id("event")}))
