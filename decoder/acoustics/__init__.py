"""The three levels of acoustic model, each as the search and a stream need it."""

__all__: list[str] = []
