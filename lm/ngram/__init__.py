"""N-gram models: their formats, estimation and mixing."""

__all__: list[str] = []
