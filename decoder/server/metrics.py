"""What `/metrics` tells Prometheus."""

from collections import defaultdict

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from .refusals import REASONS

KINDS = ("stream", "upload")
_DELAY_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)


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
        self._audio = Counter("lexitree_audio_seconds", "Audio decoded.", ["kind"], registry=registry)
        self._cpu = Counter("lexitree_decoding_seconds", "CPU time spent decoding.", ["kind"], registry=registry)
        self._rtf = Gauge("lexitree_rtf", "Real-time factor since the start.", ["kind"], registry=registry)
        self._audio_sums, self._cpu_sums = defaultdict[str, float](float), defaultdict[str, float](float)
        # A series that appears with its first event hides that event from `rate`.
        for reason in REASONS:
            self.refusals.labels(reason)
        for kind in KINDS:
            self.admitted.labels(kind)
            self.count_decoding(kind, 0.0, 0.0)

    def count_decoding(self, kind: str, audio_seconds: float, cpu_seconds: float) -> None:
        self._audio.labels(kind).inc(audio_seconds)
        self._cpu.labels(kind).inc(cpu_seconds)
        self._audio_sums[kind] += audio_seconds
        self._cpu_sums[kind] += cpu_seconds
        self._rtf.labels(kind).set(self._cpu_sums[kind] / self._audio_sums[kind] if self._audio_sums[kind] else 0)
