"""Training the small network. Only this folder imports torch, and decoding never imports it."""

__all__: list[str] = []
