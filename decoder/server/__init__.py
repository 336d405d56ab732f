"""The HTTP and WebSocket front door. Nothing imports it but its command."""

__all__: list[str] = []
