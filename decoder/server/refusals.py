"""Every way in which the server says no, and how that looks in HTTP and on a WebSocket."""

import re
from typing import Any, NamedTuple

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
    "no_room": Codes(507, 1013),
    "busy": Codes(503, 1013),
    "stopping": Codes(503, 1001),
}


class Refusal(Exception):
    """`reason` is one of `REASONS`, and `parameter` the field of the request that is at fault.

    The message names no flag, since a client can set none. `code` is for a cause that a protocol has its own name for.
    """

    def __init__(self, reason: str, message: str, parameter: str | None = None, *, code: str | None = None) -> None:
        super().__init__(message.encode(errors="replace").decode())
        self.reason, self.parameter, self.codes, self._code = reason, parameter, REASONS[reason], code or reason

    def error(self) -> dict[str, Any]:
        return _error(self.codes.http, str(self), self._code, self.parameter)

    def response(self) -> JSONResponse:
        headers = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}.get(self.codes.http)
        return error_response(self.codes.http, str(self), self._code, self.parameter, headers)

    def close_reason(self) -> str:
        """Only a list of the client's own words makes one too long, and that list is then cut between two of them."""
        if len(whole := str(self).encode()) <= _CLOSE_REASON_BYTES:
            return str(self)
        start = whole[: _CLOSE_REASON_BYTES - len(" and more")].decode(errors="ignore")
        return f"{listed} and more" if (listed := start.rpartition(", ")[0]) else f"{start}..."


def stopping() -> Refusal:
    return Refusal("stopping", "the server is stopping")


def without_flags(error: Exception) -> str:
    """The message, less a remedy that names flags or Python's arguments."""
    return re.sub(r";[^;]* (--|`).*", "", str(error))


def error_response(
    status: int, message: str, code: str, parameter: str | None = None, headers: dict[str, str] | None = None
) -> JSONResponse:
    return JSONResponse({"error": _error(status, message, code, parameter)}, status, headers)


def _error(status: int, message: str, code: str, parameter: str | None) -> dict[str, Any]:
    """In the shape of OpenAI's."""
    kind = "invalid_request_error" if status < 500 else "server_error"
    return {"message": message.encode(errors="replace").decode(), "type": kind, "param": parameter, "code": code}
