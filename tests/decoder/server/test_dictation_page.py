"""The page in Chromium, with the sample as its microphone. Set LEXITREE_SCREENSHOTS to a folder for pictures."""

import os
import re
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pysubs2
import pytest
import soundfile
from playwright.sync_api import expect, sync_playwright
from serving import PATIENCE, eventually, running
from support import SENTENCE

expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture(scope="module")
def browser(program, samples, tmp_path_factory):
    microphone = tmp_path_factory.mktemp("page") / "microphone.wav"
    room = np.random.default_rng(0).normal(0, 5, 32_000).astype(np.int16)
    soundfile.write(microphone, np.concatenate([room, samples, room]), 16000)
    flags = ["--use-fake-device-for-media-stream", f"--use-file-for-fake-audio-capture={microphone}"]
    # The browser reaches nothing but the test's server.
    flags += ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"), args=flags)


@pytest.fixture
def visit(browser, recognizer):
    @contextmanager
    def opened(width=900, microphone=True, path="/", **options):
        permissions, size = ["microphone"] * microphone, {"width": width, "height": 700}
        with (
            running(recognizer, **options) as server,
            browser.new_context(viewport=size, permissions=permissions) as context,
        ):
            page, faults, requests = context.new_page(), [], []
            page.set_default_timeout(1000 * PATIENCE)
            page.on("pageerror", lambda error: faults.append(error))
            page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
            page.on("request", lambda request: requests.append(request.url))
            page.goto(server.url + path)
            yield page, server
            assert faults + [url for url in requests if not url.removeprefix("blob:").startswith(server.url)] == []

    return opened


def picture(page, name):
    if folder := os.environ.get("LEXITREE_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)


def downloaded(page, button):
    with page.expect_download() as download:
        button.click()
    return download.value.suggested_filename, download.value.path().read_text()


def drop(page, name, content):
    make = """([name, bytes]) => {
        const transfer = new DataTransfer();
        transfer.items.add(new File([Uint8Array.from(bytes, (byte) => byte.charCodeAt(0))], name));
        return transfer;
    }"""
    transfer = page.evaluate_handle(make, [name, content.decode("latin-1")])
    page.dispatch_event("#drop", "drop", {"dataTransfer": transfer})


def test_dictating_and_editing_by_keyboard(visit):
    with visit() as (page, server):
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        expect(page.locator("#guess")).to_contain_text("the")
        eventually(lambda: page.locator("#level").evaluate("meter => meter.value") > -40)
        # The microphone repeats the sentence, and a busy machine may drop samples from one saying of it.
        expect(page.locator("#text")).to_contain_text(SENTENCE.capitalize())
        page.keyboard.press("Space")
        expect(page.locator("#record")).to_have_text("Start dictation")
        expect(page.locator("#dictation-problem")).to_be_empty()
        eventually(lambda: server.metric("streams") == 0)
        dictated = page.locator("#text").text_content()
        page.keyboard.press("Tab")
        page.keyboard.press("Control+End")
        page.keyboard.type(" <b>too</b>")
        assert downloaded(page, page.locator("#save")) == ("dictation.txt", dictated + " <b>too</b>\n")


def test_doubtful_words_are_marked_until_corrected_and_stay_text(visit):
    with visit() as (page, _):
        words = [{"word": "<img src=x>", "conf": 0.9}, {"word": " <i>whether", "conf": 0.2}]
        page.evaluate("async (words) => (await import('./page/editor.js')).appendWords(words)", words)
        expect(page.locator("#text")).to_have_text("<img src=x> <i>whether")
        expect(page.locator("#text *")).to_have_text(["<i>whether"])
        page.locator("#text mark").click()
        page.keyboard.type("x")
        expect(page.locator("#text mark")).to_have_css("background-color", "rgba(0, 0, 0, 0)")


def test_a_dropped_file_at_a_phones_width(visit, sample, clean):
    with visit(width=320) as (page, _):
        drop(page, "notes.txt", b"not audio at all")
        expect(page.locator("#file-problem")).to_contain_text("notes.txt: The server refused: not audio")
        name = "<img src=x>" + 8 * "long_name" + ".wav"
        drop(page, name, sample.read_bytes())
        expect(page.locator("#words")).to_have_text(SENTENCE.capitalize())
        expect(page.locator("#file-status")).to_have_text(f"{name}: 9 words")
        assert page.evaluate("document.documentElement.scrollWidth") == 320

        page.evaluate("() => { player.onplay = () => player.pause(); player.playbackRate = 0.1; }")
        page.get_by_role("button", name="better").click()
        expect(page.locator(".playing")).to_have_text("better")
        assert page.evaluate("player.currentTime") == pytest.approx(clean.words[5].start, abs=0.1)
        page.keyboard.press("ArrowLeft")
        page.keyboard.press("Enter")
        expect(page.locator(".playing")).to_have_text("much")
        picture(page, "phone")
        assert downloaded(page, page.locator("[data-download=txt]"))[1] == SENTENCE.capitalize() + "\n"
        for kind in ("srt", "vtt"):
            name, text = downloaded(page, page.locator(f"[data-download={kind}]"))
            cues = pysubs2.SSAFile.from_string(text)
            assert name.endswith(f"long_name.{kind}") and cues.format == kind and "weather" in cues[0].text


def test_it_says_when_the_microphone_is_refused(visit):
    with visit(microphone=False) as (page, _):
        page.click("#record")
        expect(page.locator("#dictation-problem")).to_contain_text("The microphone was refused")


def test_it_says_when_the_server_is_full_or_gone_and_keeps_the_words(visit, sample):
    with visit(max_streams=1) as (page, server):
        problem = page.locator("#dictation-problem")
        with server.stream():
            page.click("#record")
            expect(problem).to_contain_text("The server is full")
        eventually(lambda: server.metric("streams") == 0)
        page.click("#record")
        expect(page.locator("#guess")).to_contain_text("the")
        server.stop()
        expect(problem).to_contain_text("The server has stopped")
        expect(page.locator("#text")).to_contain_text(re.compile("the", re.IGNORECASE))
        page.click("#record")
        expect(problem).to_contain_text("The server cannot be reached")
        page.set_input_files("#file", sample)
        expect(page.locator("#file-problem")).to_contain_text("The server cannot be reached")
        picture(page, "gone")


def test_it_asks_for_the_token(visit):
    with visit(token="se&cret", path="/#token=old") as (page, server):
        expect(page.locator("#token")).to_be_focused()
        assert page.url == server.url + "/"
        page.fill("#token", "wrong")
        page.keyboard.press("Enter")
        expect(page.locator("#token-problem")).to_have_text("That token is wrong.")
        picture(page, "token")
        page.fill("#token", "se&cret")
        page.keyboard.press("Enter")
        expect(page.locator("#token-form")).to_be_hidden()
        page.keyboard.press("Enter")
        expect(page.locator("#dictation-status")).to_have_text("Listening")
