"""A conversation in Vosk's WebSocket protocol."""

import re
from dataclasses import replace

from starlette.websockets import WebSocket

from ..results import Final
from . import sockets
from .client_words import ClientWords
from .refusals import Refusal
from .sample_formats import WavHeaders, plain_layout
from .session import AudioSession
from .stream_chain import Result
from .vosk_messages import ClientSettings, final_reply, partial_reply, read_text

# The subprotocol that Asterisk asks for.
_ASTERISK = "ws"
# Some clients can send only binary messages.
_COMMAND = re.compile(rb'\s*\{\s*"(eof|reset|config)"\s*:')


async def converse(socket: WebSocket) -> None:
    await sockets.converse(socket, _ASTERISK, lambda *parts: _Conversation(*parts).run())


class _Conversation:
    def __init__(self, socket: WebSocket, session: AudioSession) -> None:
        self._socket, self._session = socket, session
        self._settings = ClientSettings(session.service.options.sample_rate)
        # Many of Vosk's clients send a WAV file as it is.
        self._headers, self._layout = WavHeaders(), plain_layout(self._settings.sample_rate)

    async def run(self) -> Refusal | None:
        try:
            while await self._answer(await sockets.next_message(self._socket, self._session)):
                pass
            return None
        except Refusal as refusal:
            finals = _finals(await self._session.close(refusal))
            if any(final.words for final in finals):
                await self._send_finals(finals)
            return refusal

    async def _answer(self, message: str | bytes) -> bool:
        """Returns whether the conversation goes on."""
        if isinstance(message, bytes):
            if not _COMMAND.match(message):
                await self._accept(message)
                return True
            message = message.rstrip(b"\0").decode(errors="replace")
        command = await self._session.parse(read_text, message, self._settings)
        if isinstance(command, ClientSettings):
            await self._configure(command)
        else:
            await self._send_finals(_finals(await self._session.finish()))
        return command != "eof"

    async def _configure(self, settings: ClientSettings) -> None:
        if settings.sample_rate != self._settings.sample_rate:
            self._layout = plain_layout(settings.sample_rate)
        words = ClientWords(settings.phrases, settings.hears_unknown)
        await self._session.configure(self._layout, words, language=settings.language)
        if settings.is_written or self._settings.is_written or settings.before is not None:
            await self._session.configure_stages(
                settings.before, written=settings.written, spoken_punctuation=settings.spoken_punctuation
            )
        self._settings = settings

    async def _accept(self, audio: bytes) -> None:
        if self._headers.is_needed_for(audio):
            layout, audio = await self._session.run(self._headers.read, audio)
            if layout:
                self._layout, self._settings = layout, replace(self._settings, sample_rate=layout.rate, before=None)
                await self._configure(self._settings)
                await self._session.begin_recording()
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


def _finals(events: list[Result]) -> list[Final]:
    return [event for event in events if isinstance(event, Final)]
