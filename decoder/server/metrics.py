"""What `/metrics` tells Prometheus."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from .refusals import REASONS

KINDS = ("stream", "upload")
_DELAY_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)


class _Decoding:
    def __init__(self, audio: Counter, cpu: Counter, rtf: Gauge) -> None:
        self._audio, self._cpu = audio, cpu
        self._audio_sum = self._cpu_sum = 0.0
        rtf.set_function(lambda: self._cpu_sum / self._audio_sum if self._audio_sum else 0)

    def count(self, audio_seconds: float, cpu_seconds: float) -> None:
        self._audio.inc(audio_seconds)
        self._cpu.inc(cpu_seconds)
        self._audio_sum += audio_seconds
        self._cpu_sum += cpu_seconds


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.open = {kind: Gauge(f"lexitree_{kind}s", f"Open {kind}s.", registry=registry) for kind in KINDS}
        self.admitted = Counter("lexitree_admitted", "Streams and uploads taken.", ["kind"], registry=registry)
        self.refusals = Counter("lexitree_refusals", "Clients refused or dropped.", ["reason"], registry=registry)
        self.delay = Histogram(
            "lexitree_reply_delay_seconds",
            "From reading a stream's message to its reply.",
            buckets=_DELAY_BUCKETS,
            registry=registry,
        )
        audio = Counter("lexitree_audio_seconds", "Audio decoded.", ["kind"], registry=registry)
        cpu = Counter("lexitree_decoding_seconds", "CPU time spent decoding.", ["kind"], registry=registry)
        rtf = Gauge("lexitree_rtf", "Real-time factor since the start.", ["kind"], registry=registry)
        self.decoding = {kind: _Decoding(audio.labels(kind), cpu.labels(kind), rtf.labels(kind)) for kind in KINDS}
        # A series that appears with its first event hides that event from `rate`.
        for reason in REASONS:
            self.refusals.labels(reason)
        for kind in KINDS:
            self.admitted.labels(kind)
