"""The files that hold acoustic models."""

__all__: list[str] = []
