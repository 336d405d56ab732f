"""Estimating Gaussians and speaker transforms from aligned frames."""

__all__: list[str] = []
