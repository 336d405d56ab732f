"""Whisper as a second pass: the small network finds the speech and times the words, and Whisper writes them."""

__all__: list[str] = []
