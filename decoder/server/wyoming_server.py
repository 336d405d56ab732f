"""Wyoming, the protocol of Home Assistant's voice services, which runs over plain TCP on a port of its own."""

import asyncio
import io
import socket
from collections.abc import Iterable
from contextlib import suppress

from wyoming.error import Error
from wyoming.event import Eventable, write_event
from wyoming.ping import Pong

from ...frontend.audio.pcm import Layout
from .refusals import Refusal, stopping
from .service import CLOSING_SECONDS, HEADER_SECONDS, UNREAD_REPLY_BYTES, Service
from .session import AudioSession, open_session
from .wyoming_messages import ClientEvent, description, layout_of, read_event
from .wyoming_requests import Request, Transcription, WakeWords

_REQUESTS: dict[str, type[Transcription | WakeWords]] = {"transcribe": Transcription, "detect": WakeWords}
_AUDIO = ("audio-start", "audio-chunk", "audio-stop")


class WyomingServer:
    def __init__(self, service: Service, listener: socket.socket) -> None:
        self._service, self._listener = service, listener
        self._connections: set[asyncio.Task[None]] = set()

    async def start(self) -> None:
        limit = self._service.options.max_message_kb * 1024
        self._server = await asyncio.start_server(self._connect, sock=self._listener, limit=limit)

    async def shutdown(self) -> None:
        """After the service has been stopped, which ends each conversation within the grace period."""
        self._server.close()
        if self._connections:
            await asyncio.wait(self._connections, timeout=self._service.options.grace_seconds + 2 * CLOSING_SECONDS)

    def _connect(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(_Connection(self._service, reader, writer).run())
        self._connections.add(task)
        task.add_done_callback(self._connections.discard)


class _Connection:
    """It takes a slot only when it has a request, so that a full server can still describe itself."""

    def __init__(self, service: Service, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._service, self._reader, self._writer = service, reader, writer
        self._request: Request | None = None
        # Of the audio in progress, if there is any.
        self._layout: Layout | None = None

    async def run(self) -> None:
        try:
            with suppress(EOFError, OSError):
                try:
                    event = await self._first_request()
                    async with open_session(self._service) as session:
                        refusal = await self._converse(session, event)
                except Refusal as early_refusal:
                    refusal = self._service.count(early_refusal)
                self._send([Error(str(refusal), refusal.reason)])
                await self._linger()
        finally:
            self._writer.close()

    async def _first_request(self) -> ClientEvent:
        service = self._service
        seconds = min(HEADER_SECONDS, service.options.idle_seconds)
        while not service.is_stopping:
            try:
                async with service.timeout(seconds, after_stop=0):
                    event = await self._read()
            except TimeoutError:
                raise stopping() if service.is_stopping else service.idleness(seconds) from None
            if event.type in _REQUESTS or event.type in _AUDIO:
                return event
            self._answer_question(event)
            seconds = service.options.idle_seconds
            await asyncio.sleep(0)
        raise stopping()

    async def _converse(self, session: AudioSession, event: ClientEvent) -> Refusal:
        try:
            while True:
                await self._obey(session, event)
                await session.take_turns()
                event = await session.receive(self._read)
        except Refusal as refusal:
            results = await session.close(refusal)
            if self._request and self._layout:
                replies = list(self._request.end(results))
                # An empty transcript would pass for success, and hide the error.
                if any(getattr(reply, "text", None) or getattr(reply, "name", None) for reply in replies):
                    self._send(replies)
            return refusal

    async def _obey(self, session: AudioSession, event: ClientEvent) -> None:
        if event.type in _REQUESTS:
            await self._drop_audio(session)
            self._request = _REQUESTS[event.type](session, event)
        elif event.type in _AUDIO:
            if not self._request:
                usual = WakeWords if self._service.recognizer is self._service.spotter else Transcription
                self._request = usual(session, event._replace(data={}))
            await self._take_audio(session, self._request, event)
        else:
            self._answer_question(event)

    async def _take_audio(self, session: AudioSession, request: Request, event: ClientEvent) -> None:
        if event.type == "audio-start":
            await self._drop_audio(session)
        if not self._layout:
            await session.begin_recording()
            self._send(await request.begin())
        if event.type == "audio-stop":
            self._send(request.end(await session.finish()))
            self._layout = None
            return
        if (layout := layout_of(event.data)) != self._layout:
            await request.configure(layout)
            self._layout = layout
        if event.payload:
            results = await session.accept(event.payload)
            # Home Assistant reads nothing until its audio ends, so guesses must not pile up.
            may_guess = not self._writer.transport.get_write_buffer_size()
            self._send(request.follow(results, event.data.get("timestamp"), may_guess))

    async def _drop_audio(self, session: AudioSession) -> None:
        """The client starts again, and so wants no answer for what went before."""
        if self._layout:
            await session.finish()
            self._layout = None

    def _answer_question(self, event: ClientEvent) -> None:
        """The protocol has servers pass over events that they do not know."""
        if event.type == "describe":
            self._send([description(self._service)])
        elif event.type == "ping":
            self._send([Pong(event.data.get("text"))])

    async def _read(self) -> ClientEvent:
        return await read_event(self._reader, self._service.options.max_message_kb * 1024)

    def _send(self, replies: Iterable[Eventable]) -> None:
        transport = self._writer.transport
        for reply in replies:
            try:
                write_event(reply.event(), data := io.BytesIO())
            except UnicodeError:
                raise Refusal("bad_request", "an event holds text that is not Unicode") from None
            if transport.get_write_buffer_size() > UNREAD_REPLY_BYTES:
                transport.abort()
            if transport.is_closing():
                raise ConnectionResetError
            transport.write(data.getvalue())

    async def _linger(self) -> None:
        """Closing with audio unread would reset the connection, and the client could lose its last replies."""
        self._writer.write_eof()
        with suppress(TimeoutError):
            async with asyncio.timeout(CLOSING_SECONDS):
                while await self._reader.read(1 << 16):
                    await asyncio.sleep(0)
