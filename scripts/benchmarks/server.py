"""`lexitree serve` under load on loopback: the delays of many real-time streams in each protocol, and memory.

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
from turns import PROTOCOLS, RATE, Addresses, Turn
from websockets.asyncio.client import connect

PAUSE_SECONDS, LEAD_IN_SECONDS = 1.0, 5.0
CONFIG, EOF = json.dumps({"config": {"sample_rate": RATE}}), '{"eof" : 1}'
TARGET_SECONDS, TARGET_SHARE = 0.5, 0.99
# An overloaded run ends this long after its audio does.
PATIENCE_SECONDS = 30
CONNECTIONS_AT_ONCE, CONNECTION_SECONDS, MEMORY_READINGS = 10, 2, 5
# A number of streams holds if this share of their transcripts come this soon after the client ends its turn.
TURN_TARGET_SECONDS, TURN_TARGET_SHARE = 0.1, 0.9
TURN_SECONDS, TURN_PATIENCE_SECONDS, TURN_BLOCKS = 2.0, 1.0, (0.2, 0.02)
TURN_STREAMS = (5, 10, 20, 30, 40, 60, 80)
CLIENTS_WITH_WORDS = 60
UPLOADED = 'lexitree_audio_seconds_total{kind="upload"}'
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@contextmanager
def server(flags: Sequence[str]) -> Iterator[Addresses]:
    environment = {name: value for name, value in os.environ.items() if name != "LEXITREE_TOKEN"}
    command = [LEXITREE, "serve", *flags, "--host", "127.0.0.1", "--port", "0", "--wyoming-port", "0"]
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            wyoming = ""
            for line in process.stderr or ():
                note(line.rstrip())
                wyoming = wyoming or line.partition("tcp://")[2].strip()
                if found := re.search(r"http://(\S+);", line):
                    threading.Thread(target=sys.stderr.writelines, args=[process.stderr], daemon=True).start()
                    yield Addresses(found[1], wyoming)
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


async def take_turns(
    addresses: Addresses, name: str, audio: Sequence[bytes], block_seconds: float, count: int, own_words: int = 0
) -> tuple[np.ndarray, float]:
    """Each stream speaks `count` turns, cut in mid-speech. Returns their delays, and the most MB seen meanwhile.

    With `own_words`, each stream has a list of three phrases, which differs for each value.
    """
    protocol, size = PROTOCOLS[name], 2 * round(TURN_SECONDS * RATE)
    prepared = [
        [protocol.messages(own[n * size : (n + 1) * size], block_seconds) for n in range(count)] for own in audio
    ]
    began, spread, peak = time.monotonic() + 0.1, 0.0 if own_words else TURN_SECONDS, 0.0

    async def stream(number: int) -> list[float]:
        words = ["yes please", "no thanks", f"room {100 * own_words + number}"] * bool(own_words)
        start, delays = began + spread * number / len(audio), []
        for place, messages in enumerate(prepared[number]):
            turn = Turn(messages, block_seconds, start + place * TURN_SECONDS, words)
            await asyncio.sleep(turn.start - time.monotonic())
            try:
                patience = PATIENCE_SECONDS if own_words else TURN_PATIENCE_SECONDS
                async with asyncio.timeout(turn.end + patience - time.monotonic()):
                    delays.append(await protocol.delay(addresses, turn))
            except TimeoutError:
                delays.append(np.inf)
        return delays

    streams = asyncio.gather(*map(stream, range(len(audio))))
    while (now := await asyncio.to_thread(metrics, addresses.http))["lexitree_streams"] or not streams.done():
        peak = max(peak, now["process_resident_memory_bytes"] / 1e6)
        await asyncio.wait([streams], timeout=0.5)
        await asyncio.sleep(0.02)
    return np.ravel(await streams), peak


def turn_row(
    addresses: Addresses, name: str, audio: Sequence[bytes], block_seconds: float, turns: int, counts: Sequence[int]
) -> list[object]:
    """The largest of `counts` that holds, found by bisection; or if none does, the figures of the smallest."""
    low, high, row = 0, len(counts), list[object]()
    while low < high:
        count = counts[middle := (low + high) // 2]
        delays, _ = asyncio.run(take_turns(addresses, name, audio[:count], block_seconds, turns))
        share = np.mean(delays <= TURN_TARGET_SECONDS)
        note(f"{name}, {1000 * block_seconds:g} ms, {count} streams: {100 * share:.0f} % in time")
        if (holds := share >= TURN_TARGET_SHARE) or not low:
            figures = [f"{1000 * delay:.0f}" for delay in np.percentile(delays, [50, 90], method="higher")]
            row = [count if holds else f"not {count}", len(delays), f"{100 * share:.0f} %", *figures]
        low, high = (middle + 1, high) if holds else (low, middle)
    return [name, f"{1000 * block_seconds:g}", *row]


def report_turns(flags: Sequence[str], audio: Sequence[bytes], turns: int, counts: Sequence[int]) -> None:
    with server(flags) as addresses:
        rows = [turn_row(addresses, name, audio, block, turns, counts) for name in PROTOCOLS for block in TURN_BLOCKS]
    header = ["Protocol", "Message ms", "Streams that hold", "Turns", f"Within {TURN_TARGET_SECONDS} s"]
    print(table([*header, "Median ms", "90 % ms"], rows), flush=True)


def report_own_words(flags: Sequence[str], audio: Sequence[bytes]) -> None:
    """Waves of clients that all speak at once, on one server, so that what earlier waves left behind counts."""
    rows = []
    with server(flags) as addresses:
        for wave, (name, kind) in enumerate(2 * [("Vosk", "Phrase lists")] + 2 * [("Realtime", "Keywords")], 1):
            _, peak = asyncio.run(take_turns(addresses, name, audio, TURN_BLOCKS[0], 1, own_words=wave))
            after = metrics(addresses.http)["process_resident_memory_bytes"] / 1e6
            rows.append([wave, len(audio), kind, f"{peak:.0f}", f"{after:.0f}"])
    print(table(["Wave", "Streams", "Each with its own", "Most MB", "MB afterwards"], rows), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--set", default=QUICK)
    parser.add_argument("--streams", type=int, nargs="+", default=[60], help="one run for each count")
    parser.add_argument("--seconds", type=float, default=60, help="of speech in each stream")
    parser.add_argument("--block", type=float, default=0.2, help="seconds in a message, as Vosk's clients send")
    parser.add_argument("--uploads", type=int, default=1, help="uploads kept going beside the streams, in a last run")
    parser.add_argument("--connections", type=int, default=1000)
    parser.add_argument("--turn-streams", type=int, nargs="+", default=TURN_STREAMS, help="counts to choose among")
    parser.add_argument("--turns", type=int, help=f"of {TURN_SECONDS:g} s for each stream (default 10, or 2 if quick)")
    parser.add_argument("--quick", action="store_true", help="only turns and clients' own words, in about two minutes")
    arguments, flags = parser.parse_known_args()
    counts, turns = sorted(arguments.turn_streams), arguments.turns or (2 if arguments.quick else 10)
    flags = ["--max-streams", str(2 * max(*arguments.streams, *counts) + 2 * CONNECTIONS_AT_ONCE), *flags]
    audio = talks(arguments.set, counts[-1], turns * TURN_SECONDS)
    report_turns(flags, audio, turns, counts)
    report_own_words(flags, audio[:CLIENTS_WITH_WORDS])
    if arguments.quick:
        return

    audio = talks(arguments.set, max(arguments.streams), arguments.seconds)
    rows, runs = [], [(count, 0) for count in arguments.streams]
    for count, uploads in runs + [(arguments.streams[0], arguments.uploads)] * bool(arguments.uploads):
        with server(flags) as addresses:
            rows.append(asyncio.run(hold(addresses.http, audio[:count], arguments.block, uploads)))
    header = ["Streams", "Uploads", f"Replies within {TARGET_SECONDS} s", "Holds", "Median ms", "99 % ms", "Worst ms"]
    print(table([*header, "Finals' median ms", "RTF", "Uploads × real time", "Cores busy", "MB"], rows), flush=True)
    if arguments.connections:
        with server(flags) as addresses:
            readings = asyncio.run(come_and_go(addresses.http, audio, arguments.connections))
        print(table(["Connections so far", "MB", "Open files"], readings), end="")


if __name__ == "__main__":
    main()
