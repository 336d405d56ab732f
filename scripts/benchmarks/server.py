"""`lexitree serve` under load on loopback: the delay of many real-time streams, and memory over many connections.

It starts a server of its own on a free port, and passes it any flags that are not the benchmark's. The clients
share the machine with it. A reply's delay counts from when its message was due, so falling behind cannot hide.
"""

import argparse
import asyncio
import io
import json
import os
import random
import re
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import soundfile
from lexitree.decoder import read_test_set
from measuring import LEXITREE, QUICK, note, table
from websockets.asyncio.client import connect

RATE, PAUSE_SECONDS, LEAD_IN_SECONDS = 16000, 1.0, 5.0
CONFIG, EOF = json.dumps({"config": {"sample_rate": RATE}}), '{"eof" : 1}'
TARGET_SECONDS, TARGET_SHARE = 0.5, 0.99
# An overloaded run ends this long after its audio does.
PATIENCE_SECONDS = 30
CONNECTIONS_AT_ONCE, CONNECTION_SECONDS, MEMORY_READINGS = 10, 2, 5
UPLOADED = 'lexitree_audio_seconds_total{kind="upload"}'
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@contextmanager
def server(flags: Sequence[str]) -> Iterator[str]:
    environment = {name: value for name, value in os.environ.items() if name != "LEXITREE_TOKEN"}
    command = [LEXITREE, "serve", *flags, "--host", "127.0.0.1", "--port", "0"]
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            for line in process.stderr or ():
                note(line.rstrip())
                if found := re.search(r"http://(\S+);", line):
                    threading.Thread(target=sys.stderr.writelines, args=[process.stderr], daemon=True).start()
                    yield found[1]
                    return
            raise SystemExit("the server did not start")
        finally:
            process.terminate()


def metrics(address: str) -> dict[str, float]:
    with DIRECT.open(f"http://{address}/metrics", timeout=PATIENCE_SECONDS) as answer:
        lines = answer.read().decode().splitlines()
    return {name: float(value) for name, value in (line.rsplit(" ", 1) for line in lines if line[0] != "#")}


def talks(test_set: str, count: int, seconds: float) -> list[bytes]:
    """Each is one speaker's utterances in turn, with pauses, and starts at another of them."""
    by_speaker: dict[str, list[np.ndarray]] = {}
    pause = np.random.default_rng(0).normal(0, 5, round(PAUSE_SECONDS * RATE)).astype(np.int16)
    for utterance in read_test_set(test_set):
        samples, rate = soundfile.read(utterance.audio.path, dtype="int16")
        if rate != RATE:
            raise SystemExit(f"{utterance.audio}: the benchmark needs {RATE} Hz")
        by_speaker.setdefault(utterance.speaker, []).append(np.append(samples, pause))
    made, speakers = [], list(by_speaker.values())
    for number in range(count):
        turn, speaker = divmod(number, len(speakers))
        first = turn % len(own := speakers[speaker])
        made.append(np.resize(np.concatenate(own[first:] + own[:first]), round(seconds * RATE)).tobytes())
    return made


async def speak(address: str, audio: bytes, wait: float, block_seconds: float) -> list[tuple[float, bool]]:
    """Each reply's delay, and whether it is a final. One that never came has an endless delay."""
    await asyncio.sleep(wait)
    size = 2 * round(block_seconds * RATE)
    messages: list[bytes | str] = [*(audio[start : start + size] for start in range(0, len(audio), size)), EOF]
    replies: list[tuple[float, bool]] = []
    async with connect(f"ws://{address}", proxy=None, ping_interval=None) as connection:
        await connection.send(CONFIG)
        began = time.monotonic()
        due = [began + block_seconds * place for place in range(len(messages))]

        async def send() -> None:
            for moment, message in zip(due, messages, strict=True):
                await asyncio.sleep(moment - time.monotonic())
                await connection.send(message)

        sending = asyncio.create_task(send())
        try:
            async with asyncio.timeout(due[-1] - began + PATIENCE_SECONDS):
                for moment in due:
                    reply = json.loads(await connection.recv())
                    replies.append((time.monotonic() - moment, "partial" not in reply))
        except TimeoutError:
            replies += [(np.inf, False)] * (len(due) - len(replies))
        sending.cancel()
    return replies


def form(audio: bytes) -> bytes:
    soundfile.write(file := io.BytesIO(), np.frombuffer(audio, np.int16), RATE, format="WAV")
    head = b'--end-of-part\r\nContent-Disposition: form-data; name="file"; filename="speech.wav"\r\n\r\n'
    return head + file.getvalue() + b"\r\n--end-of-part--\r\n"


def upload(address: str, body: bytes) -> None:
    headers = {"Content-Type": "multipart/form-data; boundary=end-of-part"}
    DIRECT.open(urllib.request.Request(f"http://{address}/v1/audio/transcriptions", body, headers), timeout=600).close()


async def hold(address: str, audio: Sequence[bytes], block_seconds: float, uploads: int) -> list[object]:
    """One row of the table of delays."""
    body = form(b"".join(audio[:5]))
    before, began, moments = metrics(address), time.monotonic(), random.Random(0)
    speaking = asyncio.gather(*(speak(address, a, moments.uniform(0, LEAD_IN_SECONDS), block_seconds) for a in audio))

    async def keep_uploading() -> None:
        while not speaking.done():
            await asyncio.to_thread(upload, address, body)

    uploading = asyncio.gather(*(keep_uploading() for _ in range(uploads)))
    replies = [reply for own in await speaking for reply in own]
    after, seconds = metrics(address), time.monotonic() - began
    await uploading
    spent = {name: after[name] - before.get(name, 0) for name in after}
    delays, finals = np.array([delay for delay, _ in replies]), [delay for delay, is_final in replies if is_final]
    share = np.mean(delays <= TARGET_SECONDS)
    figures = [*np.percentile(delays, [50, 99, 100], method="higher"), np.median(finals or [np.inf])]
    rtf = spent['lexitree_decoding_seconds_total{kind="stream"}'] / spent['lexitree_audio_seconds_total{kind="stream"}']
    return [
        *(len(audio), uploads, f"{100 * share:.2f} %", "yes" if share >= TARGET_SHARE else "no"),
        *(f"{1000 * figure:.0f}" for figure in figures),
        f"{rtf:.4f}",
        f"{spent[UPLOADED] / seconds:.0f}",
        f"{spent['process_cpu_seconds_total'] / seconds:.2f}",
        f"{after['process_resident_memory_bytes'] / 1e6:.0f}",
    ]


async def come_and_go(address: str, audio: Sequence[bytes], count: int) -> list[list[object]]:
    """Short connections, of which every third vanishes without a goodbye. Returns the table of memory."""

    async def visit(number: int) -> None:
        async with room, connect(f"ws://{address}", proxy=None, ping_interval=None) as connection:
            await connection.send(CONFIG)
            await connection.send(audio[number % len(audio)][: 2 * RATE * CONNECTION_SECONDS])
            await connection.recv()
            if number % 3:
                await connection.send(EOF)
                await connection.recv()
            else:
                connection.transport.abort()

    room, rows = asyncio.Semaphore(CONNECTIONS_AT_ONCE), list[list[object]]()
    for batch in np.array_split(np.arange(count), min(count, MEMORY_READINGS)):
        async with asyncio.timeout(PATIENCE_SECONDS + CONNECTION_SECONDS * len(batch)):
            await asyncio.gather(*map(visit, batch.tolist()))
            while (now := metrics(address))["lexitree_streams"]:
                await asyncio.sleep(0.1)
        rows.append([batch[-1] + 1, f"{now['process_resident_memory_bytes'] / 1e6:.1f}", int(now["process_open_fds"])])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--set", default=QUICK)
    parser.add_argument("--streams", type=int, nargs="+", default=[60], help="one run for each count")
    parser.add_argument("--seconds", type=float, default=60, help="of speech in each stream")
    parser.add_argument("--block", type=float, default=0.2, help="seconds in a message, as Vosk's clients send")
    parser.add_argument("--uploads", type=int, default=1, help="uploads kept going beside the streams, in a last run")
    parser.add_argument("--connections", type=int, default=1000)
    arguments, flags = parser.parse_known_args()
    audio = talks(arguments.set, max(arguments.streams), arguments.seconds)
    flags = ["--max-streams", str(len(audio) + 2 * CONNECTIONS_AT_ONCE), *flags]

    rows, runs = [], [(count, 0) for count in arguments.streams]
    for count, uploads in runs + [(arguments.streams[0], arguments.uploads)] * bool(arguments.uploads):
        with server(flags) as address:
            rows.append(asyncio.run(hold(address, audio[:count], arguments.block, uploads)))
    header = ["Streams", "Uploads", f"Replies within {TARGET_SECONDS} s", "Holds", "Median ms", "99 % ms", "Worst ms"]
    print(table([*header, "Finals' median ms", "RTF", "Uploads × real time", "Cores busy", "MB"], rows), flush=True)
    if arguments.connections:
        with server(flags) as address:
            readings = asyncio.run(come_and_go(address, audio, arguments.connections))
        print(table(["Connections so far", "MB", "Open files"], readings), end="")


if __name__ == "__main__":
    main()
