"""Every way in which the server says no, and how that looks in HTTP and on a WebSocket."""

from typing import NamedTuple

from starlette.responses import JSONResponse

# A close frame holds no more.
_CLOSE_REASON_BYTES = 123


class Codes(NamedTuple):
    http: int
    websocket: int


REASONS = {
    "bad_request": Codes(400, 1007),
    "bad_audio": Codes(400, 1007),
    "invalid_api_key": Codes(401, 1008),
    "foreign_host": Codes(403, 1008),
    "foreign_origin": Codes(403, 1008),
    "idle": Codes(408, 1008),
    "too_large": Codes(413, 1009),
    "too_long": Codes(413, 1009),
    "busy": Codes(503, 1013),
    "stopping": Codes(503, 1001),
}


class Refusal(Exception):
    """`reason` is one of `REASONS`, and `parameter` the field of the request that is at fault."""

    def __init__(self, reason: str, message: str, parameter: str | None = None) -> None:
        super().__init__(message)
        self.reason, self.parameter, self.codes = reason, parameter, REASONS[reason]

    def response(self) -> JSONResponse:
        headers = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}.get(self.codes.http)
        return error_response(self.codes.http, str(self), self.reason, self.parameter, headers)

    def close_reason(self) -> str:
        return str(self).encode(errors="replace")[:_CLOSE_REASON_BYTES].decode(errors="ignore")


def stopping() -> Refusal:
    return Refusal("stopping", "the server is stopping")


def error_response(
    status: int, message: str, code: str, parameter: str | None = None, headers: dict[str, str] | None = None
) -> JSONResponse:
    """An error in the shape of OpenAI's."""
    kind = "invalid_request_error" if status < 500 else "server_error"
    text = message.encode(errors="replace").decode()
    return JSONResponse({"error": {"message": text, "type": kind, "param": parameter, "code": code}}, status, headers)
