"""Learning from speech: training models, and adapting to a speaker."""

__all__: list[str] = []
