"""Limits, and clients that stall, flood or vanish."""

import errno
import logging
import socket
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from lexitree.decoder import Recognizer, Stream
from serving import EOF, PATIENCE, ask, closing, encoded, eventually, running, say, text_of
from support import SENTENCE

FORM_HEAD = b'--x\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n'


def post_head(size):
    lines = ["POST /v1/audio/transcriptions HTTP/1.1", "Host: localhost", f"Content-Length: {size}"]
    return "\r\n".join([*lines, "Content-Type: multipart/form-data; boundary=x", "", ""]).encode()


class Watched:
    """Notes the streams that a recognizer gives out, and holds up those of files until `go` is set."""

    def __init__(self, recognizer, monkeypatch):
        self.open, self.files, self.go, self.file_blocks = set(), set(), threading.Event(), 0
        tester = threading.current_thread()
        stream, feed, finish = Recognizer.stream, Stream.feed, Stream.finish

        def opened(*arguments, **options):
            self.open.add(made := stream(*arguments, **options))
            # The server warms up on the test's own thread.
            if not options.get("live", True) and threading.current_thread() is not tester:
                self.files.add(made)
            return made

        def fed(made, chunk):
            if made in self.files:
                self.file_blocks += 1
                assert self.go.wait(PATIENCE)
            return feed(made, chunk)

        def finished(made):
            self.open.discard(made)
            return finish(made)

        monkeypatch.setattr(Recognizer, "stream", opened)
        monkeypatch.setattr(Stream, "feed", fed)
        monkeypatch.setattr(Stream, "finish", finished)


@pytest.fixture
def watched(recognizer, monkeypatch):
    return Watched(recognizer, monkeypatch)


def test_a_full_server_refuses_in_the_handshake_until_a_place_is_free(recognizer):
    with running(recognizer, max_streams=1) as server:
        with server.stream():
            status, error = server.refusal()
            assert status == 503 and "is full" in error["message"]
            assert server.get("/health").json() == {"status": "ok", "streams": 1, "max_streams": 1}
            assert (server.metric("streams"), server.metric("refusals_total", reason="busy")) == (1, 1)
        eventually(lambda: server.metric("streams") == 0)
        with server.stream() as connection:
            assert ask(connection, EOF) == {"text": ""}


def test_limits_on_messages_and_grammars(recognizer):
    with running(recognizer, max_message_kb=1, max_grammar_words=3) as server:
        with server.stream() as connection:
            assert ask(connection, bytes(1024)) == {"partial": ""}
            connection.send(bytes(1025))
            assert closing(connection)[0] == 1009
        with server.stream(phrase_list=["don't go", "left,right"]) as connection:
            assert closing(connection) == (1009, "phrase_list has 4 words; the limit is 3")
        eventually(lambda: server.metric("refusals_total", reason="too_large") == 2)


def test_limits_on_uploads_refuse_before_any_decoding(recognizer, watched):
    with running(recognizer, max_upload_mb=0.1, max_upload_seconds=10) as server:
        with server.socket() as announcer:
            announcer.sendall(post_head(10**9))
            assert announcer.recv(100).startswith(b"HTTP/1.1 413")
        headers = {"Content-Type": "multipart/form-data; boundary=x"}
        chunks = iter([FORM_HEAD, *20 * [bytes(10_000)]])
        unannounced = server.request("POST", "/v1/audio/transcriptions", content=chunks, headers=headers)
        assert unannounced.status_code == 413 and "limit of 0.1 MB" in unannounced.text
        small_but_long = server.upload(encoded(np.zeros(16000 * 60, np.int16), "FLAC"))
        assert small_but_long.status_code == 413 and "limit of 10 s" in small_but_long.text
    assert not watched.files


def test_a_full_temporary_folder_is_named(recognizer, samples, monkeypatch):
    def fill(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    with running(recognizer) as server:
        with monkeypatch.context() as patch:
            patch.setattr(tempfile, "TemporaryFile", fill)
            refused = server.upload(bytes(2 << 20))
        assert refused.status_code == 507 and "temporary folder is full" in refused.json()["error"]["message"]
        assert server.upload(encoded(samples)).json()["text"] == SENTENCE


def test_an_idle_stream_gets_its_words_and_is_closed(recognizer, samples):
    with running(recognizer, idle_seconds=1) as server, server.stream() as connection:
        assert "partial" in ask(connection, samples[:-4000].tobytes())
        assert '"text" : "the weather will' in connection.recv(PATIENCE)
        assert closing(connection) == (1008, "nothing came for 1 s")


def test_stalled_requests_are_dropped(recognizer):
    with running(recognizer, idle_seconds=0.5) as server:
        with server.socket() as mute, server.socket() as in_headers, server.socket() as in_body:
            in_headers.sendall(b"GET / HTTP/1.1\r\nHo")
            in_body.sendall(post_head(10_000) + FORM_HEAD)
            assert mute.recv(100) == in_headers.recv(100) == b""
            assert in_body.makefile("rb").read().startswith(b"HTTP/1.1 408")
        assert server.metric("uploads") == 0


def test_vanished_clients_leave_nothing_behind_nor_a_line_in_the_log(recognizer, samples, watched, caplog):
    caplog.set_level(logging.WARNING)
    with running(recognizer) as server:
        for backlog in (0, 20):
            with server.stream(sample_rate=8000) as connection:
                ask(connection, samples[:8000].tobytes())
                assert watched.open
                for _ in range(backlog):
                    connection.send(samples[:800].tobytes())
                connection.socket.shutdown(socket.SHUT_RDWR)
        with server.stream() as connection:
            connection.send(b"\xff", text=True)
            assert closing(connection)[0] == 1007
        for rubbish in (post_head(10_000) + FORM_HEAD, bytes(range(256))):
            with server.socket() as leaver:
                leaver.sendall(rubbish)
        eventually(lambda: server.metric("streams") == server.metric("uploads") == 0)
        assert not watched.open
    assert not [record for record in caplog.records if not record.name.startswith("websockets")]


def test_a_client_that_never_reads_is_dropped(recognizer):
    masked_ping = b"\x89\xfd" + bytes(4 + 125)
    handshake = ["GET / HTTP/1.1", "Host: localhost", "Connection: Upgrade", "Upgrade: websocket"]
    handshake += ["Sec-WebSocket-Version: 13", f"Sec-WebSocket-Key: {'A' * 22}==", "", ""]
    with running(recognizer) as server, server.socket() as deaf:
        deaf.sendall("\r\n".join(handshake).encode())
        assert deaf.recv(1000).startswith(b"HTTP/1.1 101")
        with pytest.raises(ConnectionError):
            for _ in range(300):
                deaf.sendall(1000 * masked_ping)
        eventually(lambda: server.metric("streams") == 0)


def test_a_flood_takes_turns_with_other_streams(recognizer, samples):
    with running(recognizer, jobs=1) as server, server.stream() as flood, server.stream() as other:
        flood.send(np.tile(samples, 8).tobytes())
        assert [ask(other, bytes(320)) for _ in range(10)] == 10 * [{"partial": ""}]
        with pytest.raises(TimeoutError):
            flood.recv(0)


def test_a_client_that_sends_faster_than_it_is_heard_is_not_read(recognizer, monkeypatch):
    go, feed = threading.Event(), Stream.feed
    with running(recognizer) as server, server.stream() as hasty, ThreadPoolExecutor(1) as pool:
        monkeypatch.setattr(Stream, "feed", lambda *arguments: go.wait(PATIENCE) and feed(*arguments))
        [protocol] = server.server.server_state.connections
        sending = pool.submit(lambda: [hasty.send(bytes(6400)) for _ in range(200)])
        eventually(lambda: not protocol.transport.is_reading())
        assert protocol.queue.qsize() < 100
        go.set()
        sending.result()
        assert all("partial" in hasty.recv(PATIENCE) for _ in range(200))


def test_a_busy_upload_holds_up_neither_streams_nor_health(recognizer, samples, watched):
    with running(recognizer, jobs=1, max_uploads=1) as server, ThreadPoolExecutor(1) as pool:
        upload = pool.submit(server.upload, encoded(samples))
        eventually(lambda: watched.file_blocks)
        with server.stream() as connection:
            assert text_of([*say(connection, samples), ask(connection, EOF)]) == SENTENCE
        refused = server.upload(b"")
        assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
        watched.go.set()
        assert upload.result().json()["text"] == SENTENCE
        for kind in ("stream", "upload"):
            seconds, cpu = (server.metric(f"{name}_seconds_total", kind=kind) for name in ("audio", "decoding"))
            assert seconds == pytest.approx(len(samples) / 16000) and cpu > 0
            assert server.metric("rtf", kind=kind) == pytest.approx(cpu / seconds)
        assert server.metric("reply_delay_seconds_count") == -(-len(samples) // 3200) + 1


def test_an_upload_is_given_up_when_its_client_leaves(recognizer, watched):
    body = FORM_HEAD + encoded(np.zeros(16000 * 40, np.int16)) + b"\r\n--x--\r\n"
    with running(recognizer) as server:
        with server.socket() as leaver:
            leaver.sendall(post_head(len(body)) + body)
            eventually(lambda: watched.file_blocks)
        threading.Timer(1.5, watched.go.set).start()
        eventually(lambda: server.metric("uploads") == 0)
    assert watched.file_blocks == 1 and not watched.open


@pytest.mark.parametrize(("grace", "status"), [(30, 200), (0, 503)])
def test_stopping_gives_an_upload_the_grace_period(recognizer, samples, watched, grace, status):
    audio = encoded(np.concatenate([samples, np.zeros(16000 * 8, np.int16)]))
    with running(recognizer, grace_seconds=grace) as server, ThreadPoolExecutor(1) as pool:
        upload = pool.submit(server.upload, audio)
        eventually(lambda: watched.file_blocks)
        threading.Timer(1, watched.go.set).start()
        server.stop()
        assert upload.result().status_code == status


def test_stopping_refuses_an_upload_whose_block_outlasts_it(recognizer, samples, watched):
    with running(recognizer, grace_seconds=0) as server, ThreadPoolExecutor(1) as pool:
        upload = pool.submit(server.upload, encoded(samples))
        upload.add_done_callback(lambda _: watched.go.set())
        eventually(lambda: watched.file_blocks)
        server.stop()
        assert upload.result().status_code == 503


def test_stopping_does_not_wait_for_a_stalled_upload(recognizer):
    with running(recognizer, grace_seconds=0.2) as server, server.socket() as stalled:
        stalled.sendall(post_head(10_000) + FORM_HEAD)
        eventually(lambda: server.metric("uploads") == 1)
        server.stop()
        assert stalled.recv(100).startswith(b"HTTP/1.1 503")
