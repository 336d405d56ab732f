"""Words: their pronunciations, and their spoken and written forms."""

__all__: list[str] = []
