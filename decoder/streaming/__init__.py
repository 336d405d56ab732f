"""Running audio through the search as it arrives."""

__all__: list[str] = []
