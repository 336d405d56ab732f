"""The listening sockets and uvicorn: starting, dropping stalled connections, and stopping."""

import asyncio
import logging
import math
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any, NamedTuple

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from ...common.errors import ConfigError, blaming, log, refuse
from ...models.estimation.speaker_transform import SpeakerTransform
from ..recognizer import Recognizer
from .access import is_loopback
from .app import build_app
from .options import ServerOptions
from .service import CLOSING_SECONDS, HEADER_SECONDS, UNREAD_REPLY_BYTES, Service
from .wyoming_server import WyomingServer


class Listeners(NamedTuple):
    http: socket.socket
    wyoming: socket.socket | None


def serve(
    recognizer: Recognizer,
    *,
    transform: SpeakerTransform | None = None,
    wake_words: Recognizer | None = None,
    **options: Any,
) -> None:
    """Serve until SIGTERM or Ctrl-C. `options` are the flags of `lexitree serve`, such as `max_streams`.

    `wake_words` is a recognizer with `keywords`, for Wyoming's clients.
    """
    settings = ServerOptions.from_mapping(options)
    refuse(wake_words and settings.wyoming_port is None, "wake_words needs a wyoming_port")
    with listen(settings) as listeners:
        Server(Service(recognizer, settings, transform, wake_words), listeners).run_until_stopped()


@contextmanager
def listen(options: ServerOptions) -> Iterator[Listeners]:
    with blaming(f"cannot listen on {options.host}, port {options.port}"):
        try:
            found = socket.getaddrinfo(options.host, options.port, type=socket.SOCK_STREAM)
        except UnicodeError:
            raise ConfigError("--host is not a name or an address") from None
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        if not (is_loopback(str(address[0])) or options.allow_anyone):
            problem = "Wyoming has no token, so other machines could use the server; give --allow-anyone"
            refuse(options.wyoming_port is not None, problem)
            refuse(not options.token, "other machines could use the server; set a --token, or give --allow-anyone")
    with ExitStack() as stack:

        def listener(port: int) -> socket.socket:
            return stack.enter_context(_listener(family, (address[0], port, *address[2:]), options))

        yield Listeners(
            listener(options.port), None if options.wyoming_port is None else listener(options.wyoming_port)
        )


def _listener(family: socket.AddressFamily, address: tuple[Any, ...], options: ServerOptions) -> socket.socket:
    with blaming(f"cannot listen on {options.host}, port {address[1]}"):
        listener = socket.create_server(address, family=family)
    # Connections inherit these. Without the second, one whose peer has stopped reading could never close.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        milliseconds = round(1000 * max(options.idle_seconds, HEADER_SECONDS))
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, milliseconds)
    return listener


class _WebSocketProtocol(WebSocketsSansIOProtocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self.transport.set_write_buffer_limits(UNREAD_REPLY_BYTES)
        self.close_timeout = CLOSING_SECONDS

    def send_receive_event_to_app(self) -> None:
        """uvicorn stops reading after every message, at two system calls each. It need only when one is waiting."""
        is_first = self.queue.empty() and not self.read_paused
        self.read_paused |= is_first
        super().send_receive_event_to_app()
        self.read_paused &= not is_first

    def pause_writing(self) -> None:
        """The client sends, but has long stopped reading."""
        self.transport.abort()

    def shutdown(self) -> None:
        """A conversation closes itself, after its last result."""


class Server(uvicorn.Server):
    def __init__(self, service: Service, listeners: Listeners) -> None:
        self.service, self._listener = service, listeners.http
        self._wyoming = listeners.wyoming and WyomingServer(service, listeners.wyoming)
        self._waiting_since: dict[object, float] = {}
        self.address, self.wyoming_address = _address(listeners.http), listeners.wyoming and _address(listeners.wyoming)
        config = uvicorn.Config(
            build_app(service, is_loopback(listeners.http.getsockname()[0])),
            loop="asyncio",
            http=H11Protocol,
            ws=_WebSocketProtocol,
            ws_max_size=service.options.max_message_kb * 1024,
            ws_per_message_deflate=False,
            # Clients that read only after they send would not answer a ping. The idle limit finds the dead ones.
            ws_ping_interval=None,
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=math.ceil(service.options.grace_seconds) + CLOSING_SECONDS + 1,
        )
        super().__init__(config)
        logging.getLogger("uvicorn.error").addFilter(_is_our_fault)
        logging.getLogger("python_multipart").setLevel(logging.CRITICAL)

    def run_until_stopped(self) -> None:
        try:
            self.run([self._listener])
        finally:
            self.service.close()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self._wyoming:
            await self._wyoming.start()
            log.info("Wyoming is at tcp://%s", self.wyoming_address)
        log.info("listening on http://%s; Ctrl-C stops", self.address)

    async def on_tick(self, counter: int) -> bool:
        if counter % 5 == 0:
            self._drop_stalled()
        return await super().on_tick(counter)

    def _drop_stalled(self) -> None:
        """uvicorn would wait for ever for a request's headers, or for the rest of a body that was refused."""
        now, earlier, self._waiting_since = time.monotonic(), self._waiting_since, {}
        for connection in list(self.server_state.connections):
            if isinstance(connection, H11Protocol) and (not connection.cycle or connection.cycle.response_complete):
                key = connection, connection.cycle
                self._waiting_since[key] = earlier.get(key, now)
                if now - self._waiting_since[key] > min(HEADER_SECONDS, self.service.options.idle_seconds):
                    connection.transport.close()

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """The first signal is an ordinary end, which uvicorn would raise again afterwards. A second one aborts."""
        if self.should_exit:
            raise KeyboardInterrupt
        self.should_exit = True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        if any(self.service.open.values()):
            log.info("stopping when the work in progress is done; another Ctrl-C stops at once")
        self.service.stop()
        await asyncio.gather(super().shutdown(sockets), *([self._wyoming.shutdown()] if self._wyoming else []))


def _address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A client's rubbish is no news for the log, and neither is work that a second signal broke off."""
    is_broken_off = record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError | KeyboardInterrupt)
    return not (is_broken_off or str(record.msg).startswith("Invalid UTF-8"))
