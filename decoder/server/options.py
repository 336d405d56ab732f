"""The server's settings: flags of `lexitree serve`, keys under [server], and arguments of `serve`."""

import re
from dataclasses import dataclass, field

from ...common.errors import ConfigError
from ...common.options import Options, option

_ORIGIN = re.compile(r"\*|null|[a-z][a-z0-9+.-]*://[^/\s*]+")
_HOST = re.compile(r"[\w.-]+|[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*")


@dataclass(frozen=True, kw_only=True)
class PlainOptions(Options):
    """The settings whose flags follow from their fields."""

    host: str = option("127.0.0.1", "Address to listen on.")
    port: int = option(2700, "Port to listen on; 0 takes a free one.", 0, 65535)
    allow_anyone: bool = option(False, "Listen beyond loopback without a token.")
    jobs: int = option(0, "Most threads for live streams, and as many for uploads; 0 for one a core.", 0, 1024)
    sample_rate: int = option(8000, "Of Vosk's clients that do not give theirs.", 1000, 768_000)
    language: str = option("english", "The language that the model hears, as clients are told.")
    written: bool = option(False, "Give text with figures and capitals, except to Vosk's clients.")
    spoken_punctuation: bool = option(False, "Turn 'comma' and the like into marks, likewise.")
    max_streams: int = option(100, "Most live streams at once.", 1, 100_000)
    max_message_kb: int = option(1024, "Largest message of a live stream.", 1, 1 << 20)
    max_grammar_words: int = option(5000, "Most words in a client's phrases or hints.", 0, 1_000_000)
    max_uploads: int = option(16, "Most uploads at once.", 1, 1024)
    max_upload_mb: float = option(200.0, "Largest upload.", 0.001, 1e6)
    max_upload_seconds: float = option(14400.0, "Longest audio in an upload or a turn.", 0.1, 1e7)
    idle_seconds: float = option(120.0, "Drop a client that sends nothing for this long.", 0.1, 1e6)
    grace_seconds: float = option(8.0, "Time for work in progress after SIGTERM or Ctrl-C.", 0, 1e5)


@dataclass(frozen=True, kw_only=True)
class ServerOptions(PlainOptions):
    wyoming_port: int | None = None
    token: str | None = field(default=None, repr=False)
    allow_origin: tuple[str, ...] = ()
    allow_host: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.wyoming_port is not None and not (type(self.wyoming_port) is int and 0 <= self.wyoming_port <= 65535):
            raise ConfigError(f"'wyoming_port' must be a whole number from 0 to 65535, not {self.wyoming_port!r}")
        if self.token is not None and not (isinstance(self.token, str) and re.fullmatch(r"[!-~]+", self.token)):
            raise ConfigError("the token must be ASCII text without spaces, and not empty")
        self._check_names("allow_origin", _ORIGIN, "an origin, such as https://example.org or http://localhost:8080")
        self._check_names("allow_host", _HOST, "a name without a port, such as speech.example.org")

    def _check_names(self, key: str, pattern: re.Pattern[str], expected: str) -> None:
        given = getattr(self, key)
        names = given if isinstance(given, list | tuple) else [given]
        for name in names:
            if not (isinstance(name, str) and pattern.fullmatch(name.lower().rstrip("/"))):
                raise ConfigError(f"'{key}' takes {expected}, not {name!r}")
        object.__setattr__(self, key, tuple(name.lower().rstrip("/") for name in names))
