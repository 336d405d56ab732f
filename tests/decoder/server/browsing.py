"""What the tests of the dictation page do in a browser, and stand-ins for its microphone and its network."""

import base64
import os
import socket
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

# Chromium's own fake microphone runs in real time, and drops samples on a busy machine. This one gives exactly
# the blocks that `play` hands it.
SCRIPTED_MICROPHONE = """
const RealContext = AudioContext;
AudioContext = function () { return new RealContext({ sampleRate: 16000 }); };
AudioWorkletNode = class extends GainNode {
  constructor(context) {
    super(context);
    window.hear = (samples, isLast = false) => this.port.onmessage?.({ data: { samples, peak: 0.3, isLast } });
    this.port = { postMessage: () => hear(new Int16Array(0), true) };
  }
};
"""
PAUSE = np.random.default_rng(0).normal(0, 5, 32_000).astype(np.int16)


def play(page, *parts):
    """Send 16 kHz samples through the scripted microphone, all at once."""
    script = """(encoded) => {
        const samples = new Int16Array(Uint8Array.from(atob(encoded), (byte) => byte.charCodeAt(0)).buffer);
        for (let start = 0; start < samples.length; start += 1600) hear(samples.slice(start, start + 1600));
    }"""
    page.evaluate(script, base64.b64encode(np.concatenate(parts).tobytes()).decode())


def speak(page, text, doubtful=()):
    """Hand the editor a finished utterance, as the server words it."""
    words = [{"word": " " + word, "conf": 0.2 if word in doubtful else 0.9} for word in text.split(" ")]
    utterance = {"words": words, "spoken": text.lower()}
    page.evaluate("async (utterance) => (await import('./page/editor.js')).speak(utterance)", utterance)


def guess(page, text):
    page.evaluate("async (text) => (await import('./page/editor.js')).showGuess(text)", text)


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def select(page, words):
    script = "(box, words) => box.setSelectionRange(box.value.indexOf(words), box.value.indexOf(words) + words.length)"
    page.focus("#text")
    page.eval_on_selector("#text", script, words)


def shown(page):
    """The text, with its selection in brackets or its caret as a bar."""
    text, start, end = page.eval_on_selector("#text", "(box) => [box.value, box.selectionStart, box.selectionEnd]")
    return with_selection(text, start, end)


def with_selection(text, start, end):
    return text[:start] + (f"[{text[start:end]}]" if start < end else "|") + text[end:]


def is_in_view(page, selector, box):
    script = """([selector, box]) => {
        const [inner, outer] = [selector, box].map((name) => document.querySelector(name).getBoundingClientRect());
        return outer.top <= inner.top && inner.bottom <= outer.bottom;
    }"""
    return page.evaluate(script, [selector, box])


def drop(page, *paths):
    """As from a file manager, which can drop a folder too."""
    page.locator("#drop").scroll_into_view_if_needed()
    place, tools = page.locator("#drop").bounding_box(), page.context.new_cdp_session(page)
    dragged = {"items": [], "files": list(map(str, paths)), "dragOperationsMask": 1}
    for kind in ("dragEnter", "dragOver", "drop"):
        tools.send("Input.dispatchDragEvent", {"type": kind, "x": place["x"] + 9, "y": place["y"] + 9, "data": dragged})


def downloaded(page, button):
    with page.expect_download() as download:
        button.click()
    return download.value.suggested_filename, download.value.path().read_text()


def picture(page, name):
    if folder := os.environ.get("LEXITREE_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)


class Relay:
    """A network between the browser and the server at `address`, which can stall or break."""

    def __init__(self, listener, address):
        self.address, self.url = address, f"http://127.0.0.1:{listener.getsockname()[1]}"
        self._listener, self._sockets, self._flowing = listener, [], threading.Event()
        self._flowing.set()
        self.stall, self.flow = self._flowing.clear, self._flowing.set
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        while self._sockets:
            with self._sockets.pop() as end, suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                host, port = self.address.split(":")
                try:
                    far = socket.create_connection((host, int(port)))
                except OSError:
                    near.close()
                    continue
                self._sockets += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, sink):
        with suppress(OSError):
            while chunk := source.recv(1 << 16):
                self._flowing.wait()
                sink.sendall(chunk)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_WR)


@contextmanager
def relayed(server):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        relay = Relay(listener, server.address)
        try:
            yield relay
        finally:
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)
            relay.cut()
            relay.flow()
