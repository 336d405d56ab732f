"""A client's samples, of any type and in any number of channels, as the 16-bit mono ones that a session takes."""

import io

import numpy as np

from ...common.errors import LexitreeError
from ...frontend.audio.pcm import WAV_HEAD_BYTES, Layout, is_wav, read_wav_header, to_float
from ...frontend.audio.samples import FULL_SCALE, Downmixer, check_finite
from ...frontend.audio.sources import Pipe
from .refusals import Refusal, without_flags

UPLOAD_INSTEAD = "upload other files to /v1/audio/transcriptions"
_LONGEST_HEADER_BYTES = 1 << 20


def plain_layout(rate: int) -> Layout:
    return Layout(rate, 1, "PCM_16")


class SampleReader:
    """Takes bytes that are split anywhere."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self._mix, self._rest = layout, Downmixer(layout.channels), b""
        self.is_plain = layout == plain_layout(layout.rate)

    def __call__(self, data: bytes) -> bytes:
        if self.is_plain:
            return data
        data = self._rest + data
        whole = len(data) - len(data) % self.layout.frame_bytes
        self._rest = data[whole:]
        if not whole:
            return b""
        try:
            check_finite(samples := to_float(data[:whole], self.layout))
        except LexitreeError:
            raise Refusal("bad_audio", "some samples are NaN or infinite") from None
        scaled = np.rint(np.clip(self._mix(samples), -1, 1) * FULL_SCALE)
        return np.minimum(scaled, FULL_SCALE - 1).astype("<i2").tobytes()


class WavHeaders:
    """Finds the headers that start messages. One may go on over several."""

    def __init__(self) -> None:
        self._held = b""

    def is_needed_for(self, message: bytes) -> bool:
        return bool(self._held) or is_wav(message[:WAV_HEAD_BYTES])

    def read(self, message: bytes) -> tuple[Layout | None, bytes]:
        """The layout and the samples after the header, once it is whole."""
        data, self._held = self._held + message, b""
        file = io.BytesIO(data)
        try:
            layout = read_wav_header(Pipe(file))
        except LexitreeError as error:
            if "cut short" not in str(error) or len(data) > _LONGEST_HEADER_BYTES:
                raise Refusal("bad_audio", without_flags(error)) from None
            self._held = data
            return None, b""
        if not layout.subtype:
            raise Refusal("bad_audio", f"this WAV is compressed; send PCM, floats or G.711, and {UPLOAD_INSTEAD}")
        # A program that streams seldom knows the true size.
        return Layout(layout.rate, layout.channels, layout.subtype), file.read()
