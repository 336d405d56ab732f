"""Grammars and phrase lists, compiled to word graphs."""

__all__: list[str] = []
