"""Microphone input through PortAudio."""

import queue
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from ...common.arrays import Array
from ...common.errors import LexitreeError, log, require
from .samples import Downmixer

_BLOCK_SECONDS = 0.02
_QUEUE_SECONDS = 10.0
_POLL_SECONDS = 0.1
_NO_DEVICE = "no microphone was found; connect one, and check that the sound server is running"


def _sounddevice() -> Any:
    try:
        import sounddevice
    except OSError:
        raise LexitreeError("the microphone needs PortAudio; on Debian or Ubuntu: apt install libportaudio2") from None
    except Exception as error:
        # Importing it starts PortAudio, and the class of that error is lost with the failed import.
        raise LexitreeError(f"PortAudio cannot start: {error}; check that the sound server is running") from None
    return sounddevice


def list_devices() -> list[str]:
    """A line for each input device; the default one is starred. Windows lists a device once for each host API."""
    backend = _sounddevice()
    try:
        devices = backend.query_devices()
    except backend.PortAudioError as error:
        raise LexitreeError(f"PortAudio cannot list the devices: {error}") from None
    lines = [
        f"{'*' if device['index'] == backend.default.device[0] else ' '} {device['index']:3} {device['name']}"
        f" ({backend.query_hostapis(device['hostapi'])['name']},"
        f" {device['max_input_channels']} channels, {device['default_samplerate']:g} Hz)"
        for device in devices
        if device["max_input_channels"]
    ]
    require(lines, _NO_DEVICE)
    return lines


class Microphone:
    """Records while entered. If the reader falls behind, silence replaces what was lost, so times stay true."""

    def __init__(self, device: str | None = None, rate: int | None = None, channel: int | None = None) -> None:
        """`device` is a number or part of a name; `rate` defaults to the device's own."""
        self._backend = _sounddevice()
        try:
            found = self._backend.query_devices(int(device) if device and device.isdecimal() else device, "input")
        except (ValueError, self._backend.PortAudioError):
            problem = (
                f"no single input device matches '{device}'; see 'decode --list-devices'" if device else _NO_DEVICE
            )
            raise LexitreeError(problem) from None
        self.name: str = found["name"]
        self.rate = rate or int(found["default_samplerate"])
        self._device, self._channels = found["index"], channel or min(found["max_input_channels"], 2)
        self._downmix = Downmixer(self._channels, channel)
        self._queue: queue.Queue[tuple[Array, int, bool]] = queue.Queue(int(_QUEUE_SECONDS / _BLOCK_SECONDS))
        self._lost = 0

    def __enter__(self) -> Self:
        try:
            self._stream = self._backend.InputStream(
                device=self._device,
                samplerate=self.rate,
                channels=self._channels,
                dtype="float32",
                blocksize=int(self.rate * _BLOCK_SECONDS),
                latency="low",
                callback=self._receive,
            )
            self._stream.start()
        except self._backend.PortAudioError as error:
            raise LexitreeError(f"cannot record from {self.name}: {error.args[0]}; try another --device") from None
        return self

    def __exit__(self, *_: object) -> None:
        self._stream.close()

    def _receive(self, block: Array, count: int, _: object, status: Any) -> None:
        try:
            self._queue.put_nowait((block.copy(), self._lost, bool(status.input_overflow)))
            self._lost = 0
        except queue.Full:
            self._lost += count

    def stop(self) -> None:
        """Stop recording; `blocks` ends once it has given what was recorded."""
        self._stream.stop()

    def blocks(self) -> Iterator[Array]:
        """Mono float blocks; an empty one now and then while the device is quiet."""
        while self._stream.active or not self._queue.empty():
            try:
                block, lost, overflowed = self._queue.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                yield np.zeros(0, np.float32)
                continue
            if lost:
                log.warning("dropped %.2f s of audio: decoding fell behind; try --preset fast", lost / self.rate)
                yield np.zeros(lost, np.float32)
            if overflowed:
                log.warning("dropped some audio: %s overflowed", self.name)
            yield self._downmix(block)
        if not self._stream.stopped:
            raise LexitreeError(f"{self.name} stopped sending audio; is it still connected?")
