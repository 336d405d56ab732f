"""The HTTP and WebSocket front door, which `docs/server.md` describes. Nothing imports it but its command."""

from typing import TYPE_CHECKING

from ...common.lazy import lazy_exports

if TYPE_CHECKING:
    from .running import serve

__all__ = ["serve"]

__getattr__ = lazy_exports(__name__, {".running": "serve"})
