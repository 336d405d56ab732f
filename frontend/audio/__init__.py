"""Where samples come from: files, pipes and the microphone."""

__all__: list[str] = []
