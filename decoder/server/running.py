"""The listening socket and uvicorn: starting, dropping stalled connections, and stopping."""

import asyncio
import logging
import math
import socket
import time
from types import FrameType
from typing import Any

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from ...common.errors import ConfigError, blaming, log
from ...models.estimation.speaker_transform import SpeakerTransform
from ..recognizer import Recognizer
from .access import is_loopback
from .app import build_app
from .options import ServerOptions
from .service import Service

_HEADER_SECONDS = 10.0
_UNREAD_REPLY_BYTES = 1 << 20
# After the grace period, for the last results to be decoded and sent.
_CLOSING_SECONDS = 2


def serve(recognizer: Recognizer, *, transform: SpeakerTransform | None = None, **options: Any) -> None:
    """Serve until SIGTERM or Ctrl-C. `options` are the flags of `lexitree serve`, such as `max_streams`."""
    settings = ServerOptions.from_mapping(options)
    with listen(settings) as listener:
        Server(Service(recognizer, settings, transform), listener).run_until_stopped()


def listen(options: ServerOptions) -> socket.socket:
    with blaming(f"cannot listen on {options.host}, port {options.port}"):
        try:
            found = socket.getaddrinfo(options.host, options.port, type=socket.SOCK_STREAM)
        except UnicodeError:
            raise ConfigError("--host is not a name or an address") from None
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        if not (is_loopback(str(address[0])) or options.token or options.allow_anyone):
            raise ConfigError("other machines could use the server; set a --token, or give --allow-anyone")
        listener = socket.create_server(address, family=family)
    # Connections inherit these. Without the second, one whose peer has stopped reading could never close.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        milliseconds = round(1000 * max(options.idle_seconds, _HEADER_SECONDS))
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, milliseconds)
    return listener


class _WebSocketProtocol(WebSocketsSansIOProtocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self.transport.set_write_buffer_limits(_UNREAD_REPLY_BYTES)
        self.close_timeout = _CLOSING_SECONDS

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
    def __init__(self, service: Service, listener: socket.socket) -> None:
        self.service, self._listener = service, listener
        self._waiting_since: dict[object, float] = {}
        host, port = listener.getsockname()[:2]
        self.address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        config = uvicorn.Config(
            build_app(service, is_loopback(host)),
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
            timeout_graceful_shutdown=math.ceil(service.options.grace_seconds) + _CLOSING_SECONDS + 1,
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
                if now - self._waiting_since[key] > min(_HEADER_SECONDS, self.service.options.idle_seconds):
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
        await super().shutdown(sockets)


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A client's rubbish is no news for the log, and neither is work that a second signal broke off."""
    is_broken_off = record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError | KeyboardInterrupt)
    return not (is_broken_off or str(record.msg).startswith("Invalid UTF-8"))
