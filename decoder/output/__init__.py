"""Results as text: formats and subtitles."""

__all__: list[str] = []
