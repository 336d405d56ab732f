"""What is speech, and normalising it: the mean, the warp and the voice fit."""

__all__: list[str] = []
