"""Forced alignment: when each word, phone and state of a known text is said."""

__all__: list[str] = []
