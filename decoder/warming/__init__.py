"""Filling the cache ahead of time, by using every feature once. `speech.flac` was synthesised with flite."""

__all__: list[str] = []
