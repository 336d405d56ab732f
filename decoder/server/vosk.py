"""A conversation in Vosk's WebSocket protocol, from the handshake to the close."""

import re
from contextlib import suppress

from starlette.types import Message
from starlette.websockets import WebSocket, WebSocketDisconnect

from ..results import Event, Final
from .refusals import REASONS, Refusal
from .service import Service
from .session import AudioSession, open_session
from .vosk_messages import ClientSettings, final_reply, partial_reply, read_text

# The subprotocol that Asterisk asks for.
_ASTERISK = "ws"
# Many of Vosk's clients send a WAV file as it is.
_WAV_HEADER = re.compile(rb"RIFF....WAVE(.*?data....)?", re.DOTALL)


async def converse(socket: WebSocket) -> None:
    service: Service = socket.app.state.service
    with suppress(WebSocketDisconnect):
        try:
            async with open_session(service, service.options.sample_rate) as session:
                await socket.accept(_ASTERISK if _ASTERISK in socket.scope["subprotocols"] else None)
                code, reason = await _Conversation(socket, service, session).run()
        except Refusal as refusal:
            # Refused in the handshake, a proxy can still try another server.
            await socket.send_denial_response(service.count(refusal).response())
        else:
            await socket.close(code, reason)


class _Conversation:
    def __init__(self, socket: WebSocket, service: Service, session: AudioSession) -> None:
        self._socket, self._service, self._session = socket, service, session
        self._settings = ClientSettings(service.options.sample_rate)

    async def run(self) -> tuple[int, str]:
        """Returns the code and the reason to close with."""
        try:
            while await self._answer(await self._session.receive(self._socket.receive)):
                pass
            return 1000, ""
        except Refusal as refusal:
            finals = _finals(await self._session.close(refusal))
            if any(final.words for final in finals):
                await self._send_finals(finals)
            return refusal.codes.websocket, refusal.close_reason()

    async def _answer(self, message: Message) -> bool:
        """Returns whether the conversation goes on."""
        if message["type"] == "websocket.disconnect":
            # The WebSocket layer enforces this limit itself.
            if message["code"] == REASONS["too_large"].websocket:
                self._service.metrics.refusals.labels("too_large").inc()
            raise WebSocketDisconnect(message["code"])
        if message.get("text") is None:
            await self._accept(message["bytes"])
            return True
        command = await self._session.run(read_text, message["text"], self._settings)
        if isinstance(command, ClientSettings):
            await self._configure(command)
        else:
            await self._send_finals(_finals(await self._session.finish()))
        return command != "eof"

    async def _configure(self, settings: ClientSettings) -> None:
        # Vosk only favours the phrases, and its clients often list a vocabulary as one.
        await self._session.configure(settings.sample_rate, settings.phrases, settings.hears_unknown, loose=True)
        if settings.is_written or self._settings.is_written or settings.before is not None:
            await self._session.configure_stages(
                settings.before, written=settings.written, spoken_punctuation=settings.spoken_punctuation
            )
        self._settings = settings

    async def _accept(self, audio: bytes) -> None:
        if not self._session.has_audio and (header := _WAV_HEADER.match(audio)):
            audio = audio[header.end() :]
        if finals := _finals(await self._session.accept(audio)):
            await self._send_finals(finals)
        else:
            await self._socket.send_text(partial_reply(self._session.partial, self._settings))

    async def _send_finals(self, finals: list[Final]) -> None:
        # Only alternatives take long enough to be worth a thread.
        if self._settings.max_alternatives:
            await self._socket.send_text(await self._session.run(final_reply, finals, self._settings))
        else:
            await self._socket.send_text(final_reply(finals, self._settings))


def _finals(events: list[Event]) -> list[Final]:
    return [event for event in events if isinstance(event, Final)]
