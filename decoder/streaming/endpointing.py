"""When an utterance ends."""

from dataclasses import dataclass

from ...common.options import Options, option


@dataclass(frozen=True, kw_only=True)
class Endpointing(Options):
    pause_seconds: float = option(0.6, "Silence that ends a live utterance.", 0.1, 10)
    max_utterance_seconds: float = option(30.0, "Longer speech is finalised in pieces, cut between words.", 3, 120)
