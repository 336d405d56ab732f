"""Who may use the server: the checks of Host, Origin and token that every request passes."""

import hmac
import ipaddress
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Receive, Scope, Send

from .refusals import Refusal
from .service import Service

_KEY_PREFIX = "openai-insecure-api-key."


def is_loopback(name: str) -> bool:
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return name == "localhost" or name.endswith(".localhost")


class Guard:
    """`public` are the paths that a GET may read without the token."""

    def __init__(self, app: ASGIApp, service: Service, on_loopback: bool, public: Collection[str]) -> None:
        self._app, self._service, self._options, self._public = app, service, service.options, public
        self._checks_host = on_loopback or bool(service.options.allow_host)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        connection = HTTPConnection(scope)
        try:
            self._check_host(connection)
            self._check_origin(connection)
            self._check_token(connection)
        except Refusal as refusal:
            await self._service.count(refusal).response()(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    def _check_host(self, connection: HTTPConnection) -> None:
        """A page elsewhere can point its own name at 127.0.0.1, and would then count as the same origin."""
        if not self._checks_host or "host" not in connection.headers:
            return
        try:
            name = (urlsplit("//" + connection.headers["host"]).hostname or "").removesuffix(".")
        except ValueError:
            name = ""
        if not (is_loopback(name) or name in (self._options.host.lower(), *self._options.allow_host)):
            raise Refusal("foreign_host", "this Host name is not the server's; add it to the server's allowed hosts")

    def _check_origin(self, connection: HTTPConnection) -> None:
        origin, host = (connection.headers.get(name, "").lower() for name in ("origin", "host"))
        allowed = (f"http://{host}", f"https://{host}", *self._options.allow_origin)
        if origin and origin not in allowed and "*" not in allowed:
            raise Refusal("foreign_origin", "pages of this origin are refused; add it to the server's allowed origins")

    def _check_token(self, connection: HTTPConnection) -> None:
        token, scope = self._options.token, connection.scope
        if token is None or (scope.get("method") in ("GET", "HEAD") and scope["path"] in self._public):
            return
        scheme, _, bearer = connection.headers.get("authorization", "").partition(" ")
        # Browsers and telephone exchanges can give a WebSocket no header, only an address.
        offers = [bearer.strip() if scheme.lower() == "bearer" else "", connection.query_params.get("token", "")]
        # Or a subprotocol, as clients of OpenAI's Realtime API do.
        offers += [
            name.removeprefix(_KEY_PREFIX) for name in scope.get("subprotocols", ()) if name.startswith(_KEY_PREFIX)
        ]
        if not any(hmac.compare_digest(offer.encode(), token.encode()) for offer in offers):
            message = "the token is missing or wrong; send 'Authorization: Bearer TOKEN', or add ?token=TOKEN"
            raise Refusal("invalid_api_key", message)
