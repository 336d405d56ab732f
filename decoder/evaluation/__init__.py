"""Test sets, batch runs and error counts."""

__all__: list[str] = []
