"""Word lattices: exact rescoring, posteriors, N-best lists."""

__all__: list[str] = []
