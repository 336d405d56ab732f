"""Audio sources and acoustic features."""

__all__: list[str] = []
