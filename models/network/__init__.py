"""Neural networks: their layers in 8 bits, and the small network that ships with the package."""

__all__: list[str] = []
