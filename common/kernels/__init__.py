"""The tools that compiled code is written with: decorators, vectors and vector maths."""

__all__: list[str] = []
