"""Clients for the server's benchmark. Each speaks a turn in real time, ends it, and waits for the transcript."""

import asyncio
import base64
import json
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import soxr
from websockets.asyncio.client import connect
from wyoming.asr import Transcribe
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient

RATE, REALTIME_RATE = 16000, 24000


class Addresses(NamedTuple):
    http: str
    wyoming: str


class Turn(NamedTuple):
    # From the protocol's `messages`.
    messages: Sequence[Any]
    block_seconds: float
    # On the monotonic clock. A client that is late sends at once, so falling behind cannot hide.
    start: float
    # A list of phrases for Vosk, and hints for the others.
    words: Sequence[str] = ()

    @property
    def end(self) -> float:
        return self.start + self.block_seconds * len(self.messages)

    async def speak(self, send: Callable[[Any], Awaitable[None]], last: Any, hear: Awaitable[None]) -> float:
        """The seconds from when the turn was due to end until `hear` has the transcript."""

        async def send_all() -> None:
            for place, message in enumerate(self.messages, 1):
                await asyncio.sleep(self.start + place * self.block_seconds - time.monotonic())
                await send(message)
            await send(last)

        sending = asyncio.create_task(send_all())
        try:
            await hear
        finally:
            sending.cancel()
        return time.monotonic() - self.end


def _blocks(audio: bytes, rate: int, block_seconds: float) -> list[bytes]:
    samples, size = soxr.resample(np.frombuffer(audio, np.int16), RATE, rate), round(block_seconds * rate)
    return [samples[start : start + size].tobytes() for start in range(0, len(samples) - size + 1, size)]


class Vosk:
    @staticmethod
    def messages(audio: bytes, block_seconds: float) -> list[bytes]:
        return _blocks(audio, RATE, block_seconds)

    @staticmethod
    async def delay(addresses: Addresses, turn: Turn) -> float:
        async with connect(f"ws://{addresses.http}", proxy=None, ping_interval=None, close_timeout=0) as link:

            async def hear() -> None:
                for _ in range(len(turn.messages) + 1):
                    await link.recv()

            await link.send(json.dumps({"config": {"sample_rate": RATE, "phrase_list": turn.words}}))
            return await turn.speak(link.send, '{"eof" : 1}', hear())


class Realtime:
    @staticmethod
    def messages(audio: bytes, block_seconds: float) -> list[str]:
        encoded = (base64.b64encode(block).decode() for block in _blocks(audio, REALTIME_RATE, block_seconds))
        return [json.dumps({"type": "input_audio_buffer.append", "audio": text}) for text in encoded]

    @staticmethod
    async def delay(addresses: Addresses, turn: Turn) -> float:
        address = f"ws://{addresses.http}/v1/realtime"
        async with connect(address, proxy=None, ping_interval=None, close_timeout=0) as link:

            async def hear() -> None:
                while not (event := json.loads(await link.recv()))["type"].endswith("completed"):
                    if event["type"] == "error":
                        raise SystemExit(event["error"]["message"])

            heard = {"turn_detection": None, "transcription": {"keywords": turn.words}}
            await link.send(json.dumps({"type": "session.update", "session": {"audio": {"input": heard}}}))
            return await turn.speak(link.send, '{"type": "input_audio_buffer.commit"}', hear())


class Wyoming:
    @staticmethod
    def messages(audio: bytes, block_seconds: float) -> list[Any]:
        return [AudioChunk(RATE, 2, 1, block).event() for block in _blocks(audio, RATE, block_seconds)]

    @staticmethod
    async def delay(addresses: Addresses, turn: Turn) -> float:
        host, port = addresses.wyoming.split(":")
        async with AsyncTcpClient(host, int(port)) as client:

            async def hear() -> None:
                while (event := await client.read_event()) and event.type not in ("transcript", "error"):
                    pass
                if not event or event.type == "error":
                    raise SystemExit(f"the server gave no transcript: {event}")

            await client.write_event(Transcribe(transcript_names=list(turn.words)).event())
            await client.write_event(AudioStart(RATE, 2, 1).event())
            return await turn.speak(client.write_event, AudioStop().event(), hear())


PROTOCOLS: dict[str, type[Vosk | Realtime | Wyoming]] = {"Vosk": Vosk, "Wyoming": Wyoming, "Realtime": Realtime}
