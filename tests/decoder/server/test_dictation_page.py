"""The page in Chromium. Set LEXITREE_SCREENSHOTS to a folder for pictures."""

import json
import random
import re
import subprocess

import numpy as np
import pysubs2
import pytest
import soundfile
from browsing import (
    PAUSE,
    SCRIPTED_MICROPHONE,
    downloaded,
    drop,
    guess,
    is_in_view,
    picture,
    play,
    press,
    relayed,
    select,
    shown,
    speak,
)
from plain_text_box import PlainTextBox
from playwright.sync_api import expect, sync_playwright
from serving import PATIENCE, eventually, running
from support import SENTENCE

expect.set_options(timeout=1000 * PATIENCE)
WRITTEN = SENTENCE.capitalize()
UNDO, REDO = "Control+z", "Control+Shift+z"
UPLOADS = "**/v1/audio/transcriptions"


@pytest.fixture(scope="module")
def server(recognizer):
    with running(recognizer) as server:
        yield server


@pytest.fixture(scope="module")
def browser(program, samples, tmp_path_factory):
    microphone = tmp_path_factory.mktemp("page") / "microphone.wav"
    soundfile.write(microphone, np.concatenate([PAUSE, samples, PAUSE]), 16000)
    flags = ["--use-fake-device-for-media-stream", f"--use-file-for-fake-audio-capture={microphone}"]
    # The browser reaches nothing but the test's server.
    flags += ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"), args=flags)


@pytest.fixture(scope="module")
def shared_tab(browser):
    """A new tab costs more than most of these tests."""
    context = browser.new_context()
    context.set_default_timeout(1000 * PATIENCE)
    context.add_init_script(f"if (location.search !== '?real-microphone') {{ {SCRIPTED_MICROPHONE} }}")
    context.on("dialog", lambda dialog: dialog.accept())
    return context.new_page()


@pytest.fixture
def page(shared_tab, server):
    """The tab, with nothing stored. Faults and requests to other sites fail the test."""
    page, context, faults = shared_tab, shared_tab.context, []
    own = re.compile(r"(blob:)?http://127\.0\.0\.1:|data:")
    listeners = {
        "weberror": lambda fault: faults.append(fault.error),
        "console": lambda line: "Content Security Policy" in line.text and faults.append(line.text),
        "request": lambda request: own.match(request.url) or faults.append(request.url),
    }
    for event, listener in listeners.items():
        context.on(event, listener)
    context.grant_permissions(["microphone", "clipboard-read", "clipboard-write"])
    page.set_viewport_size({"width": 900, "height": 700})
    page.goto(server.url + "/health")
    page.evaluate("() => { localStorage.clear(); sessionStorage.clear(); }")
    page.goto(server.url)
    yield page
    page.unroute_all(behavior="ignoreErrors")
    for event, listener in listeners.items():
        context.remove_listener(event, listener)
    assert faults == []


@pytest.fixture
def relay(page, server):
    with relayed(server) as relay:
        page.goto(relay.url)
        yield relay


def start(page):
    page.click("#record")
    expect(page.locator("#dictation-status")).to_have_text("Listening")


def stop(page):
    page.click("#record")
    expect(page.locator("#record")).to_have_text("Start dictation")


def test_dictating_by_keyboard_while_keys_are_pressed(page, server):
    page.goto(server.url + "/?real-microphone")
    press(page, "Tab", "Enter", "Tab")
    page.keyboard.type("Dear <b>Sam</b>\n")
    expect(page.locator("#guess")).to_contain_text("the")
    page.keyboard.type(".")
    eventually(lambda: page.locator("#level").evaluate("meter => meter.value") > -40)
    # The microphone repeats the sentence, and a busy machine may drop samples from one saying of it.
    expect(page.locator("#text")).to_have_value(re.compile(WRITTEN))
    press(page, "Shift+Tab", "Space")
    expect(page.locator("#record")).to_have_text("Start dictation")
    expect(page.locator("#dictation-problem")).to_be_empty()
    eventually(lambda: server.metric("streams") == 0)
    text = page.input_value("#text")
    assert "Dear <b>Sam</b>\n" in text and re.search(r"\w\.", text)
    assert downloaded(page, page.locator("#save")) == ("dictation.txt", text + "\n")


def test_the_caret_follows_the_words(page, samples):
    start(page)
    page.keyboard.type("Notes\n")
    for count in range(3):
        play(page, samples, PAUSE)
        expect(page.locator("#text")).to_have_value("Notes\n" + count * f"{WRITTEN}. " + WRITTEN)
        page.keyboard.type(".")
    page.dblclick("#record", delay=100)
    expect(page.locator("#record")).to_have_text("Start dictation")
    assert shown(page) == f"Notes\n{WRITTEN}. {WRITTEN}. {WRITTEN}.|"


def test_speech_fits_the_text_around_it(page):
    for text, selected, said, right in [
        ("It is much butter now", "butter", "Better", "It is much better| now"),
        ("It is much butter now", "butter ", "Better", "It is much better| now"),
        ("One. Too many", "Too", "So", "One. So| many"),
        ("So we think", "we", "I", "So I| think"),
        ("So (it)", "it", "That", "So (that|)"),
        ("今日はxです", "x", "晴れ", "今日は晴れ|です"),
    ]:
        page.fill("#text", text)
        select(page, selected)
        speak(page, said)
        assert shown(page) == right


def test_an_utterance_goes_where_it_began(page):
    speak(page, "A wrong word")
    page.focus("#text")
    guess(page, "and")
    page.keyboard.type(".")
    select(page, "wrong")
    speak(page, "and more")
    assert shown(page) == "A [wrong] word and more."
    guess(page, "rye")
    press(page, "Control+End")
    speak(page, "Right")
    assert shown(page) == "A right word and more.|"


def test_undoing_a_deletion_in_mid_utterance_keeps_the_order(page):
    speak(page, "One")
    guess(page, "two")
    page.click("#clear")
    page.click("#undo")
    speak(page, "Two")
    assert shown(page) == "One Two|"


def test_speech_waits_for_an_input_method(page):
    tools = page.context.new_cdp_session(page)
    page.focus("#text")
    tools.send("Input.imeSetComposition", {"text": "ni", "selectionStart": 2, "selectionEnd": 2})
    speak(page, "Hello")
    tools.send("Input.insertText", {"text": "你"})
    expect(page.locator("#text")).to_have_value(re.compile("^(Hello你|你Hello)$"))


def test_undo_takes_back_the_last_change_of_either_kind(page):
    speak(page, "One two")
    page.focus("#text")
    press(page, *4 * ["Backspace"])
    speak(page, "Three")
    for key, right in [(UNDO, "One|"), (UNDO, "One two|"), (UNDO, "|"), (UNDO, "|"), ("Control+y", "One two|")]:
        press(page, key)
        assert shown(page) == right
    page.click("#redo")
    page.click("#redo")
    assert shown(page) == "One Three|"
    expect(page.locator("#redo")).to_be_disabled()


@pytest.mark.parametrize("seed", range(2))
def test_random_editing_matches_a_plain_model(page, seed):
    chance, model, log = random.Random(seed), PlainTextBox(), []
    keys = {"Backspace": model.backspace, "Delete": model.delete, UNDO: model.undo, REDO: model.redo}
    page.focus("#text")
    for _ in range(120):
        action = chance.choice(["speak", "speak", "type", "type", "type", "select", "select", UNDO, *keys])
        if action == "speak":
            words = " ".join(chance.choices(["a", "aa", "ab", "bee"], k=chance.randint(1, 3)))
            speak(page, words, doubtful=["bee"])
            model.speak(words)
        elif action == "type":
            character = chance.choice("aab .\n")
            page.keyboard.type(character)
            model.type(character)
        elif action == "select":
            first = chance.randint(0, len(model.text))
            ends = [first, min(first + chance.choice([0, 0, 1, 5]), len(model.text))]
            page.eval_on_selector("#text", "(box, ends) => box.setSelectionRange(...ends)", ends)
            model.select(*ends)
        else:
            press(page, action)
            keys[action]()
        log.append((action, str(model)))
        assert shown(page) == str(model), log[-5:]
    assert set(page.locator("#backdrop mark").all_text_contents()) <= {"bee", "b", "be", "e", "ee"}
    page.reload()
    expect(page.locator("#text")).to_have_value(model.text)


def test_doubtful_words_are_marked_until_corrected_and_stay_text(page):
    marks = page.locator("#backdrop mark")
    speak(page, "<img> <i>whether or knot", doubtful=["<i>whether", "knot"])
    page.focus("#text")
    press(page, ".", "Home", "A")
    assert page.input_value("#text") == "A<img> <i>whether or knot."
    expect(marks).to_have_text(["<i>whether", "knot"])
    press(page, "End", "ArrowLeft", "s")
    expect(marks).to_have_text(["<i>whether"])
    press(page, UNDO)
    page.reload()
    expect(marks).to_have_text(["<i>whether", "knot"])


def test_the_box_follows_the_caret(page):
    page.fill("#text", "wrong " + 60 * f"{SENTENCE}  {'long' * 9} \n" + "\n")
    # If the layers broke their lines differently, the marks would lie under the wrong words.
    assert page.evaluate("text.scrollHeight") == page.evaluate("backdrop.offsetHeight")
    select(page, "wrong")
    speak(page, "Right")
    assert page.evaluate("editor.scrollTop") == 0
    press(page, "Control+End")
    for _ in range(3):
        speak(page, " ".join(6 * [SENTENCE]))
        assert is_in_view(page, ".caret", "#editor")


def test_copying_in_mid_sentence_takes_all_that_is_shown(page, samples):
    start(page)
    page.keyboard.type("So")
    play(page, samples)
    expect(page.locator("#guess")).to_contain_text("better")
    page.click("#copy")
    expect(page.locator("#notice")).to_have_text("Copied")
    assert re.match("So the .* better", page.evaluate("navigator.clipboard.readText()"))
    expect(page.locator("#dictation-status")).to_have_text("Listening")
    page.reload()
    expect(page.locator("#text")).to_have_value(re.compile("^So the .* better"))


def test_the_text_is_kept_for_each_tab_until_it_is_cleared(page, server):
    def new_tab():
        tab = page.context.new_page()
        tab.goto(server.url)
        return tab

    speak(page, "First tab")
    page.goto(server.url + "/health")
    page.go_back()
    expect(page.locator("#text")).to_have_value("First tab")
    with new_tab() as second:
        speak(second, "Second tab")
        speak(page, "again")
        for tab, text in ((page, "First tab again"), (second, "Second tab")):
            tab.reload()
            expect(tab.locator("#text")).to_have_value(text)
    eventually(lambda: len(page.evaluate("navigator.locks.query()")["held"]) == 1)
    with new_tab() as third:
        expect(third.locator("#text")).to_have_value("Second tab")
    eventually(lambda: len(page.evaluate("navigator.locks.query()")["held"]) == 1)
    page.reload()
    expect(page.locator("#left-texts q")).to_have_text("Second tab")
    picture(page, "left")
    page.click("#left-texts button")
    page.click("#clear")
    assert (shown(page), page.evaluate("localStorage.length")) == ("|", 0)
    press(page, UNDO)
    assert shown(page) == "First tab again\n\nSecond tab|"


def test_a_duplicated_tab_goes_its_own_way(page):
    speak(page, "Both")
    with page.expect_popup() as opened:
        page.evaluate("void open(location.href)")
    with opened.value as copy:
        expect(copy.locator("#text")).to_have_value("Both")
        speak(copy, "two")
        speak(page, "one")
        for tab, text in ((page, "Both one"), (copy, "Both two")):
            tab.reload()
            expect(tab.locator("#text")).to_have_value(text)


def test_it_says_when_the_text_cannot_be_kept(page):
    page.evaluate("() => { Storage.prototype.setItem = () => { throw new DOMException('', 'QuotaExceededError'); }; }")
    speak(page, "Words")
    expect(page.locator("#storage-problem")).to_contain_text("will not be kept")
    expect(page.locator("#kept")).to_be_hidden()


def test_speech_is_held_through_a_stall_and_a_break(page, relay, samples):
    text, problem = page.locator("#text"), page.locator("#dictation-problem")
    start(page)
    play(page, samples, PAUSE, samples[:24_000])
    expect(text).to_have_value(WRITTEN)
    expect(page.locator("#guess")).to_contain_text("the")
    relay.stall()
    play(page, samples[24_000:], PAUSE, samples)
    expect(problem).to_contain_text("The server is not answering. Your speech is held")
    expect(page.locator("#dictation-status")).not_to_have_text("Listening")
    picture(page, "stalled")
    page.click("#record")
    expect(page.locator("#record")).to_have_text("Discard held speech")
    relay.cut()
    relay.flow()
    expect(page.locator("#record")).to_have_text("Start dictation")
    assert (text.input_value(), problem.text_content()) == (" ".join(3 * [WRITTEN]), "")


def test_a_silent_socket_is_replaced(page, samples):
    sockets = []
    page.on("websocket", lambda socket: sockets.append(socket))
    start(page)
    # The first socket swallows all that is sent, and six seconds seem to pass.
    page.evaluate("""() => {
        const send = WebSocket.prototype.send;
        WebSocket.prototype.send = function (data) { if (this !== (window.dead ??= this)) send.call(this, data); };
    }""")
    play(page, samples, PAUSE)
    page.evaluate("() => { const now = performance.now.bind(performance); performance.now = () => now() + 6000; }")
    expect(page.locator("#text")).to_have_value(WRITTEN)
    assert len(sockets) >= 2


def test_starting_can_be_cancelled_and_held_speech_discarded(page, relay):
    button = page.locator("#record")
    relay.stall()
    button.click()
    expect(button).to_have_text("Cancel")
    stop(page)
    relay.flow()
    start(page)
    relay.stall()
    play(page, PAUSE, PAUSE)
    button.click()
    expect(button).to_have_text("Discard held speech")
    stop(page)
    expect(page.locator("#dictation-problem")).to_have_text("The last 4 s of audio were not transcribed.")


def test_the_microphone_stops_when_no_more_can_be_held(page):
    start(page)
    page.evaluate("() => { WebSocket.prototype.send = () => {}; hear(new Int16Array(16000 * 601)); }")
    expect(page.locator("#dictation-problem")).to_contain_text("The microphone was turned off")
    expect(page.locator("#backlog")).to_have_text("10:01 of audio held")


def test_it_says_when_the_microphone_is_refused(page):
    page.context.clear_permissions()
    page.context.grant_permissions([])
    page.click("#record")
    expect(page.locator("#dictation-problem")).to_contain_text("The microphone was refused")


def test_a_server_that_is_full_restarted_or_gone(page, relay, recognizer, server, sample, samples):
    problem = page.locator("#dictation-problem")
    with running(recognizer, max_streams=1) as first:
        relay.address = first.address
        relay.cut()
        with first.stream():
            page.click("#record")
            expect(problem).to_contain_text("The server is full")
        eventually(lambda: first.metric("streams") == 0)
        start(page)
        play(page, samples)
        expect(page.locator("#guess")).to_contain_text("better")
    expect(problem).to_contain_text("Your speech is held")
    play(page, PAUSE, samples, PAUSE)
    relay.address = server.address
    expect(page.locator("#text")).to_have_value(f"{WRITTEN} {WRITTEN}")
    stop(page)
    relay.address = first.address
    relay.cut()
    page.click("#record")
    expect(problem).to_contain_text("The server cannot be reached")
    page.set_input_files("#file", sample)
    expect(page.locator("article .problem")).to_contain_text("The server cannot be reached")
    relay.address = server.address
    page.click("text=Try again")
    expect(page.locator(".words")).to_have_text(WRITTEN)


def test_tokens_from_links_and_the_form(page, recognizer):
    token, form, problem = "s+e&c/r=t%", page.locator("#token-form"), page.locator("#token-problem")
    with running(recognizer, token=token) as guarded:
        page.goto(guarded.url + "/#token=old")
        expect(problem).to_have_text("The token in the link is wrong.")
        expect(page.locator("#token")).to_be_focused()
        assert page.url == guarded.url + "/"
        for spelling in (token, "s%2Be%26c%2Fr%3Dt%25"):
            page.goto(f"{guarded.url}/#token={spelling}")
            expect(form).to_be_hidden()
            page.goto(guarded.url + "/#token=old")
            expect(problem).to_have_text("The token in the link is wrong.")
        page.fill("#token", "wrong")
        press(page, "Enter")
        expect(problem).to_have_text("That token is wrong.")
        picture(page, "token")
        page.fill("#token", token)
        press(page, "Enter")
        expect(form).to_be_hidden()
        press(page, "Enter")
        expect(page.locator("#dictation-status")).to_have_text("Listening")
        stop(page)


def test_dropped_files_at_a_phones_width(page, sample, clean, program, tmp_path):
    page.set_viewport_size({"width": 320, "height": 700})
    audio, video = tmp_path / ("<img src=x>" + 8 * "long_name" + ".wav"), tmp_path / "film.webm"
    audio.write_bytes(sample.read_bytes())
    film = ["-f", "lavfi", "-i", "testsrc=size=96x54:rate=2", "-i", sample, "-t", "3", "-c:v", "libvpx", video]
    subprocess.run([program("ffmpeg"), "-v", "error", *film], check=True)
    (tmp_path / "notes.txt").write_text("not audio at all")
    (tmp_path / "folder").mkdir()
    drop(page, audio, video, tmp_path / "notes.txt", tmp_path / "folder")
    rows = page.locator("article")
    expect(rows.locator(".problem")).to_contain_text(["", "", "The server refused: not audio", "This is a folder"])
    expect(rows.locator(".name")).to_have_text([audio.name, "film.webm", "notes.txt", "folder"])
    expect(rows.locator(".words")).to_have_text([WRITTEN, WRITTEN])
    expect(rows.nth(1).locator("video")).to_be_visible()
    expect(rows.first.locator("audio")).to_be_visible()
    expect(rows.first.locator(".status")).to_have_text("9 words")
    assert page.evaluate("document.documentElement.scrollWidth") == 320

    player = rows.first.locator("audio")
    player.evaluate("(player) => { player.addEventListener('play', () => player.pause()); player.playbackRate = 0.1; }")
    rows.first.get_by_role("button", name="better").click()
    expect(page.locator(".playing")).to_have_text("better")
    assert player.evaluate("(player) => player.currentTime") == pytest.approx(clean.words[5].start, abs=0.1)
    press(page, "ArrowLeft", "Enter")
    expect(page.locator(".playing")).to_have_text("much")
    picture(page, "phone")
    assert downloaded(page, rows.first.locator("[data-download=txt]"))[1] == WRITTEN + "\n"
    for kind in ("srt", "vtt"):
        name, text = downloaded(page, rows.first.locator(f"[data-download={kind}]"))
        cues = pysubs2.SSAFile.from_string(text)
        assert name.endswith(f"long_name.{kind}") and cues.format == kind and "weather" in cues[0].text
    rows.first.get_by_role("button", name="Remove").click()
    expect(rows).to_have_count(3)


def test_files_queue_with_progress_and_can_be_cancelled(page, relay, sample):
    statuses = page.locator("article .status")
    # These two are answered while the upload waits in the relay.
    page.route("**/v1/models", lambda route: route.fulfill(json={"max_upload_mb": 1}))
    page.route("**/v1/audio/progress/*", lambda route: route.fulfill(json={"decoded": 30, "duration": 120}))
    relay.stall()
    page.set_input_files("#file", 3 * [sample])
    expect(statuses).to_have_text(["Transcribing: 0:30 of 2:00", "Waiting", "Waiting"])
    assert page.locator("progress").first.get_attribute("value") == "0.25"
    picture(page, "queue")
    page.locator(".cancel").nth(1).click()
    page.locator(".cancel").nth(0).click()
    relay.flow()
    expect(statuses).to_have_text(["Cancelled", "Cancelled", "9 words"])
    page.set_input_files("#file", {"name": "big.wav", "mimeType": "audio/wav", "buffer": bytes(1_000_001)})
    expect(page.locator("article .problem").last).to_contain_text("over the server's limit of 1 MB")


def answer_of(*turns):
    """A `verbose_json` of (speaker, start, text), with words 0.004 s apart."""
    words = [
        {"word": word, "start": start + 0.004 * place, "end": start + 0.004 * (place + 1), "probability": 0.9}
        for _, start, text in turns
        for place, word in enumerate(text.split())
    ]
    segments = [{"speaker": speaker, "start": start, "end": 3, "text": text} for speaker, start, text in turns]
    return {"text": " ".join(text for *_, text in turns), "segments": segments, "words": words}


def test_the_playing_word_stays_in_view(page, sample):
    answer = answer_of((None, 0, " ".join(f"word{number}" for number in range(500))))
    page.route(UPLOADS, lambda route: route.fulfill(json=answer))
    page.set_input_files("#file", sample)
    for seconds, word in ((1.702, "word450"), (0.002, "word25")):
        page.locator("audio").evaluate("(player, seconds) => { player.currentTime = seconds; }", seconds)
        expect(page.locator(".playing")).to_have_text(word)
        assert is_in_view(page, ".playing", ".words")


def test_a_call_is_shown_as_a_dialogue(page, samples, tmp_path):
    call = np.column_stack([np.pad(samples, (0, 40000)), np.pad(samples, (40000, 0))])
    soundfile.write(tmp_path / "call.wav", call, 16000)
    page.set_input_files("#file", tmp_path / "call.wav")
    expect(page.locator(".words p")).to_have_text([f"A: {WRITTEN}", f"B: {WRITTEN}"])


def test_languages_and_speakers_where_the_server_has_them(page, sample):
    expect(page.locator("#language")).to_be_hidden()
    answer = answer_of(("Ann", 0, "Guten Tag, Bo."), ("Ann", 1, "Wie geht's?"), ("<i>Bo", 0.5, "Gut."))
    unspaced = {"text": "晴れです", "words": [{"word": word, "start": 0, "end": 1} for word in ("晴れ", "です")]}
    answers, sent = [answer, answer | {"words": []}, unspaced], []
    page.route("**/v1/models", lambda route: route.fulfill(json={"languages": ["ja", "de"]}))
    page.route(UPLOADS, lambda route: route.fulfill(json=answers.pop(0)))
    page.reload()
    page.expose_function("report", sent.append)
    page.evaluate("""() => {
        const send = XMLHttpRequest.prototype.send;
        XMLHttpRequest.prototype.send = function (form) {
            if (form) report(form.get("language"));
            send.call(this, form);
        };
        WebSocket.prototype.send = (message) => report(message);
    }""")
    expect(page.locator("#language option")).to_have_text(["Automatic", "German", "Japanese"])
    page.set_input_files("#file", sample)
    page.select_option("#language", label="German")
    page.set_input_files("#file", 2 * [sample])
    dialogue = ["Ann: Guten Tag, Bo. Wie geht's?", "<i>Bo: Gut."]
    expect(page.locator(".words p")).to_have_text([*dialogue, *dialogue, "晴れです"])
    assert downloaded(page, page.locator("[data-download=txt]").first)[1].splitlines() == dialogue
    picture(page, "speakers")
    start(page)
    assert sent[:3] == [None, "de", "de"] and json.loads(sent[3])["config"]["language"] == "de"
