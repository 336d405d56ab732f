"""Errors, files, caching and kernel tools that the other packages share. Nothing here is public."""

__all__: list[str] = []
