"""From samples to spectra, cepstra and their deltas."""

__all__: list[str] = []
