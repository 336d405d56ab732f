"""The one interface above the search, the kinds of recognition that implement it, and the factory that chooses."""

__all__: list[str] = []
