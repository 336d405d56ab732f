"""Which address does what."""

from importlib.resources import files
from typing import Any

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import BaseRoute, Route, WebSocketRoute

from . import openai_api, realtime, vosk
from .access import Guard
from .refusals import Refusal, error_response
from .service import Service

_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; media-src blob:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def build_app(service: Service, on_loopback: bool) -> Starlette:
    # They hold nothing secret, and browsers and load balancers ask for them without a token.
    public = [*_page_routes(), Route("/health", _health)]
    routes = [
        *public,
        Route("/metrics", _metrics),
        # Apps disagree on whether the address that a user gives them has the version.
        *_openai_routes("/v1"),
        *_openai_routes(""),
        Route("/inference", openai_api.Transcriptions(is_whisper_cpp=True), methods=["POST"]),
        # Vosk's server answers at any path, and clients are set up accordingly.
        WebSocketRoute("/{path:path}", vosk.converse),
    ]
    middleware = [Middleware(Guard, service, on_loopback, {route.path for route in public})]
    if origins := service.options.allow_origin:
        middleware.insert(0, Middleware(CORSMiddleware, origins, allow_methods=["GET", "POST"], allow_headers=["*"]))
    handlers: dict[Any, Any] = {Refusal: _refused, HTTPException: _unrouted, ClientDisconnect: _left, 500: _failed}
    app = Starlette(routes=routes, middleware=middleware, exception_handlers=handlers)
    app.state.service = service
    return app


def _openai_routes(prefix: str) -> list[BaseRoute]:
    return [
        Route(prefix + "/audio/transcriptions", openai_api.Transcriptions(), methods=["POST"]),
        Route(prefix + "/audio/translations", openai_api.Transcriptions(translates=True), methods=["POST"]),
        Route(prefix + "/audio/progress/{name}", openai_api.upload_progress),
        Route(prefix + "/models", openai_api.models),
        Route(prefix + "/models/{name:path}", openai_api.model),
        WebSocketRoute(prefix + "/realtime", realtime.converse),
    ]


def _page_routes() -> list[Route]:
    def route(name: str, content: bytes, media_type: str) -> Route:
        async def send(request: Request) -> Response:
            return Response(content, headers=_PAGE_HEADERS, media_type=media_type)

        return Route("/" if name == "index.html" else f"/page/{name}", send)

    return [
        route(file.name, file.read_bytes(), media_type)
        for file in (files(__package__) / "page").iterdir()
        if (media_type := _MEDIA_TYPES.get(file.name.rpartition(".")[2]))
    ]


async def _health(request: Request) -> Response:
    service: Service = request.app.state.service
    figures = {"streams": service.open["stream"], "max_streams": service.limits["stream"]}
    return JSONResponse({"status": "ok"} | figures, headers={"Cache-Control": "no-store"})


async def _metrics(request: Request) -> Response:
    return Response(generate_latest(request.app.state.service.metrics.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)


async def _refused(request: Request, refusal: Refusal) -> Response:
    return request.app.state.service.count(refusal).response()


async def _unrouted(request: Request, error: HTTPException) -> Response:
    message = f"{request.method} {request.url.path}: {error.detail.lower()}"
    return error_response(error.status_code, message, "unknown_url", headers=dict(error.headers or {}))


async def _left(request: Request, error: ClientDisconnect) -> Response:
    """No one is there to read it."""
    return Response(status_code=400)


async def _failed(request: Request, error: Exception) -> Response:
    return error_response(500, "the server failed; its log has the cause", "internal_error")
