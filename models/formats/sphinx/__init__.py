"""CMU Sphinx model folders."""

__all__: list[str] = []
