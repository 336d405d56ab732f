"""What the protocols on WebSockets share, from the handshake to the close."""

from collections.abc import Awaitable, Callable
from contextlib import suppress

from starlette.websockets import WebSocket, WebSocketDisconnect

from .refusals import REASONS, Refusal
from .service import Service
from .session import AudioSession, open_session


async def converse(
    socket: WebSocket, subprotocol: str, talk: Callable[[WebSocket, AudioSession], Awaitable[Refusal | None]]
) -> None:
    """`talk` returns what ended the conversation, or None if the client did. `subprotocol` is agreed if asked for."""
    service: Service = socket.app.state.service
    with suppress(WebSocketDisconnect):
        try:
            async with open_session(service) as session:
                await socket.accept(subprotocol if subprotocol in socket.scope["subprotocols"] else None)
                ending = await talk(socket, session)
        except Refusal as refusal:
            # Refused in the handshake, a proxy can still try another server.
            await socket.send_denial_response(service.count(refusal).response())
        else:
            await socket.close(*((ending.codes.websocket, ending.close_reason()) if ending else (1000, "")))


async def next_message(socket: WebSocket, session: AudioSession) -> str | bytes:
    message = await session.receive(socket.receive)
    if message["type"] == "websocket.disconnect":
        # The WebSocket layer enforces this limit itself.
        if message["code"] == REASONS["too_large"].websocket:
            session.service.metrics.refusals.labels("too_large").inc()
        raise WebSocketDisconnect(message["code"])
    return message["bytes"] if message.get("text") is None else message["text"]
