"""A conversation in Vosk's WebSocket protocol, from the handshake to the close."""

import asyncio
import time
from contextlib import suppress

from starlette.types import Message
from starlette.websockets import WebSocket, WebSocketDisconnect

from ...common.errors import LexitreeError
from ..results import Final
from .hearing import Hearing
from .refusals import REASONS, Refusal, stopping
from .service import Service
from .vosk_messages import Config, final_reply, partial_reply, read_text

# A client that sends more at once waits its turn again after each such piece.
_TURN_SECONDS = 0.25
# Likewise after so many messages that are too short to decode.
_KEPT_IN_A_TURN = 16
# When the server is stopping: how long to wait for more of an utterance, and for messages already on their way.
_LAST_WAIT_SPEAKING, _LAST_WAIT_SILENT = 1.0, 0.01
# The subprotocol that Asterisk asks for.
_ASTERISK = "ws"


async def converse(socket: WebSocket) -> None:
    service: Service = socket.app.state.service
    with suppress(WebSocketDisconnect):
        try:
            with service.place("stream"):
                await socket.accept(_ASTERISK if _ASTERISK in socket.scope["subprotocols"] else None)
                code, reason = await _Conversation(socket, service).run()
        except Refusal as refusal:
            # Refused in the handshake, a proxy can still try another server.
            await socket.send_denial_response(service.count(refusal).response())
        else:
            await socket.close(code, reason)


class _Conversation:
    def __init__(self, socket: WebSocket, service: Service) -> None:
        self._socket, self._service, self._config = socket, service, Config(service.options.sample_rate)
        self._recognizer = service.recognizer
        self._hearing = Hearing(service.recognizer, self._config.sample_rate, service.transform)
        self._counted_audio = self._counted_cpu = 0.0
        self._kept = 0

    async def run(self) -> tuple[int, str]:
        """Returns the code and the reason to close with."""
        try:
            while await self._answer(await self._receive()):
                pass
            return 1000, ""
        except Refusal as refusal:
            self._service.count(refusal)
            # Whatever ends the stream, what was said is not lost.
            await self._service.live.run(self._hearing.finish)
            finals = self._hearing.take_finals()
            if any(final.words for final in finals):
                await self._socket.send_text(await self._service.live.run(self._final_reply, finals))
            return refusal.codes.websocket, refusal.close_reason()
        except WebSocketDisconnect:
            # Only a finished stream gives its memory back for the next client.
            await self._service.live.run(self._hearing.finish)
            raise
        finally:
            self._count_decoding()

    async def _receive(self) -> Message:
        service, idle = self._service, self._service.options.idle_seconds
        if not service.is_stopping:
            with suppress(TimeoutError):
                async with service.timeout(idle, after_stop=0):
                    return await self._socket.receive()
            if not service.is_stopping:
                raise Refusal("idle", f"nothing came for {idle:g} s (--idle-seconds)")
        if not service.is_overdue:
            with suppress(TimeoutError):
                async with asyncio.timeout(_LAST_WAIT_SPEAKING if self._hearing.partial else _LAST_WAIT_SILENT):
                    return await self._socket.receive()
        raise stopping()

    async def _answer(self, message: Message) -> bool:
        """Returns whether the conversation goes on."""
        service, began, command = self._service, time.monotonic(), None
        if message["type"] == "websocket.disconnect":
            # The WebSocket layer enforces this limit itself.
            if message["code"] == REASONS["too_large"].websocket:
                service.metrics.refusals.labels("too_large").inc()
            raise WebSocketDisconnect(message["code"])
        if message.get("text") is None:
            reply = await self._hear(message["bytes"])
        else:
            limit = service.options.max_grammar_words
            command = await service.live.run(read_text, message["text"], self._config, limit)
            if isinstance(command, Config):
                await self._configure(command)
                return True
            reply = await service.live.run(self._finish)
        self._count_decoding()
        service.metrics.delay.observe(time.monotonic() - began)
        await self._socket.send_text(reply)
        return command != "eof"

    async def _configure(self, config: Config) -> None:
        service, old = self._service, self._config
        if (config.phrases, config.hears_unknown) != (old.phrases, old.hears_unknown):
            self._recognizer = service.recognizer
            if config.phrases or config.hears_unknown:
                try:
                    self._recognizer = await service.grammars.run(
                        service.with_phrases, config.phrases, config.hears_unknown
                    )
                except LexitreeError as error:
                    raise Refusal("bad_request", f"phrase_list: {error}") from None
        await service.live.run(self._hearing.use, self._recognizer, config.sample_rate)
        self._config = config

    async def _hear(self, audio: bytes) -> str:
        if self._hearing.would_only_keep(audio):
            # Most of a telephone's 20 ms messages are not worth a thread.
            self._kept += 1
            if self._kept % _KEPT_IN_A_TURN == 0:
                await asyncio.sleep(0)
            return self._feed(audio)
        size = 2 * round(_TURN_SECONDS * self._config.sample_rate)
        *earlier, last = range(0, len(audio) or 1, size)
        for start in earlier:
            await self._service.live.run(self._hearing.feed, audio[start : start + size])
            if self._service.is_overdue:
                raise stopping()
        return await self._service.live.run(self._feed, audio[last:])

    def _feed(self, audio: bytes) -> str:
        self._hearing.feed(audio)
        finals = self._hearing.take_finals()
        return self._final_reply(finals) if finals else partial_reply(self._hearing.partial)

    def _finish(self) -> str:
        self._hearing.finish()
        return self._final_reply(self._hearing.take_finals())

    def _final_reply(self, finals: list[Final]) -> str:
        reply, self._config = final_reply(finals, self._config)
        return reply

    def _count_decoding(self) -> None:
        audio, cpu = self._hearing.audio_seconds, self._hearing.cpu_seconds
        self._service.metrics.decoding["stream"].count(audio - self._counted_audio, max(cpu - self._counted_cpu, 0))
        self._counted_audio, self._counted_cpu = audio, cpu
