import io
import itertools
import json
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given
from hypothesis import strategies as st
from lexitree.decoder import Final, Recognizer, Word
from lexitree.decoder.server.refusals import Refusal
from lexitree.decoder.server.vosk_messages import ClientSettings, final_reply, read_text, timed_like
from lexitree.decoder.stages.written import WrittenForm
from lexitree.decoder.streaming.options import StreamOptions
from serving import EOF, RESET, ask, closing, encoded, running, say, text_of
from support import SENTENCE


@pytest.fixture(scope="module")
def server(recognizer):
    with running(recognizer) as client:
        yield client


@pytest.fixture(scope="module")
def twice(samples):
    pause = np.random.default_rng(0).normal(0, 5, 20_000).astype(np.int16)
    return np.concatenate([samples, pause, samples, pause])


def timed_words(replies):
    return [(w["word"], w["start"], w["end"], w["conf"]) for reply in replies for w in reply.get("result", ())]


def test_each_message_gets_one_reply_in_vosks_shapes(server, twice):
    with server.stream() as connection:
        connection.send(b"")
        assert connection.recv() == '{\n  "partial" : ""\n}'
        replies = [*say(connection, twice), ask(connection, EOF)]
        assert closing(connection) == (1000, "")
    assert {tuple(reply) for reply in replies} == {("partial",), ("result", "text"), ("text",)}
    assert [reply["text"] for reply in replies if "text" in reply] == [SENTENCE, SENTENCE, ""]
    assert any(reply.get("partial", "").startswith("the weather will") for reply in replies)
    after_finals = [replies[place + 1] for place, reply in enumerate(replies) if "result" in reply]
    assert not any(reply.get("partial") for reply in after_finals)


def test_many_clients_get_the_words_of_live_decoding_whatever_their_message_size(server, recognizer, twice):
    def hear(size):
        data = twice.tobytes()
        with server.stream() as connection:
            replies = [ask(connection, data[start : start + size]) for start in range(0, len(data), size)]
            return timed_words([*replies, ask(connection, EOF)])

    words = recognizer.transcribe(twice, 16000, live=True).words
    with ThreadPoolExecutor(4) as pool:
        heard = list(pool.map(hear, [1281, 3200, 16001, 1 << 20]))
    assert heard == 4 * [[(w.word, round(w.start, 3), round(w.end, 3), w.confidence) for w in words]]


def test_asterisk_sends_no_config_and_asks_for_a_subprotocol(server, recognizer, samples):
    narrow = soxr.resample(samples, 16000, 8000)
    with server.connect("/asr/en/", subprotocols=["ws"]) as connection:
        assert connection.subprotocol == "ws"
        heard = text_of([*say(connection, narrow, 1600), ask(connection, EOF)])
    assert heard and heard == recognizer.transcribe(narrow, 8000, live=True).text


def test_the_rate_of_clients_that_give_none_is_an_option(recognizer, samples):
    with running(recognizer, sample_rate=16000) as server, server.connect() as connection:
        assert text_of([*say(connection, samples), ask(connection, EOF)]) == SENTENCE


def test_a_wav_file_may_be_sent_with_its_header(server, samples, sample):
    """As Vosk's clients in C#, Go, Node and PHP do."""
    with server.stream() as connection:
        bare = timed_words([*say(connection, samples), ask(connection, EOF)])
    with server.stream() as connection:
        replies = [*say(connection, np.frombuffer(sample.read_bytes(), np.uint8), 1024), ask(connection, EOF)]
    assert timed_words(replies) == bare and text_of(replies) == SENTENCE


@pytest.mark.parametrize(
    ("rate", "channels", "subtype", "size"),
    [(16000, 1, "PCM_16", 20), (44100, 2, "PCM_24", 8001), (16000, 2, "FLOAT", 1 << 20), (16000, 1, "ULAW", 3200)],
)
def test_a_wav_header_is_followed_without_a_config(server, samples, rate, channels, subtype, size):
    audio = np.tile(soxr.resample(samples / 32768, 16000, rate)[:, None], channels)
    data = encoded(audio, rate=rate, subtype=subtype)
    # The smallest messages are only for the header.
    starts = [*range(0, 60, size), *range(max(size, 60), len(data), max(size, 3200)), len(data)]
    with server.connect() as connection:
        replies = [ask(connection, data[start:stop]) for start, stop in itertools.pairwise(starts)]
        assert text_of([*replies, ask(connection, EOF)]) == SENTENCE


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (encoded(np.zeros(999), subtype="IMA_ADPCM"), "compressed"),
        (encoded(np.full(999, np.nan), subtype="FLOAT"), "NaN"),
        (b"RIFF\0\0\0\0WAVEdata\0\0\0\0", "no format"),
    ],
    ids=["compressed", "nan", "damaged"],
)
def test_a_wav_that_cannot_be_followed_is_refused(server, data, cause):
    with server.connect() as connection:
        connection.send(data)
        code, reason = closing(connection)
    assert code == 1007 and cause in reason


def test_commands_may_come_in_binary_messages(server, samples):
    with server.connect() as connection:
        connection.send(b'{"config": {"sample_rate": 16000}}')
        assert text_of([*say(connection, samples), ask(connection, EOF.encode())]) == SENTENCE
        assert closing(connection) == (1000, "")


@pytest.mark.parametrize(("count", "end"), [(1, "ж"), (40, "ж and more")])
def test_a_word_that_cannot_be_guessed_is_named_in_a_whole_sentence(server, count, end):
    with server.stream(phrase_list=["yes", *("ж" * (3 + number) for number in range(count))]) as connection:
        code, reason = closing(connection)
    assert code == 1007 and reason.startswith("phrase_list: no pronunciation") and reason.endswith(end)


def test_other_files_are_refused_with_the_remedy(server, samples):
    soundfile.write(file := io.BytesIO(), samples, 16000, format="FLAC")
    with server.stream() as connection:
        connection.send(file.getvalue())
        code, reason = closing(connection)
    assert code == 1007 and "/v1/audio/transcriptions" in reason


def test_small_messages_get_each_guess_as_soon_as_live_decoding_has_it(server, recognizer, twice):
    stream, text, expected = recognizer.stream(), "", []
    for start in range(0, len(twice), 320):
        events = stream.feed(twice[start : start + 320])
        finals = [event.text for event in events if isinstance(event, Final)]
        text = events[-1].text * (not isinstance(events[-1], Final)) if events else text
        expected.append(("text", finals[0]) if finals else ("partial", text))
    stream.finish()
    with server.stream(words=False) as connection:
        assert [reply.popitem() for reply in say(connection, twice, 320)] == expected


def test_the_best_preset_gives_guesses_finals_and_uploads(twice, sample):
    best = Recognizer(preset="best")
    live = [(w.word, round(w.start, 3), round(w.end, 3), w.confidence) for w in best.transcribe(twice, live=True).words]
    with running(best) as server:
        with server.stream() as connection:
            replies = [*say(connection, twice), ask(connection, EOF)]
        assert timed_words(replies) == live and text_of(replies) == f"{SENTENCE} {SENTENCE}"
        assert any(reply.get("partial", "").startswith("the weather") for reply in replies)
        with server.stream(phrase_list=[SENTENCE, "good night", "[unk]"]) as connection:
            assert text_of([*say(connection, twice[: len(twice) // 2]), ask(connection, EOF)]) == SENTENCE
        assert server.upload(sample.read_bytes()).json()["text"] == SENTENCE


def test_reset_gives_a_final_and_the_clock_goes_on(server, samples):
    with server.stream(sample_rate=16000.0) as connection:
        assert ask(connection, RESET) == {"text": ""}
        first, second = ([*say(connection, samples), ask(connection, RESET)] for _ in range(2))
        assert ask(connection, EOF) == {"text": ""}
    assert text_of(first) == text_of(second) == SENTENCE
    shifts = [late[1] - early[1] for early, late in zip(timed_words(first), timed_words(second), strict=True)]
    assert shifts == pytest.approx([len(samples) / 16000] * 9, abs=0.002)


def test_a_change_of_rate_loses_no_words(server, samples):
    with server.stream(words=0) as connection:
        replies = say(connection, samples)
        connection.send('{"config": {"sample_rate": 48000}}')
        replies += [*say(connection, soxr.resample(samples, 16000, 48000), 9600), ask(connection, EOF)]
    assert [reply for reply in replies if reply.get("text")] == 2 * [{"text": SENTENCE}]


def test_alternatives_begin_with_the_chosen_words(server, samples):
    noisy = (samples + np.random.default_rng(0).normal(0, 300, len(samples))).astype(np.int16)
    with server.stream() as plain, server.stream(max_alternatives=3) as connection:
        assert ask(connection, RESET) == {"alternatives": [{"confidence": 0, "text": ""}]}
        chosen = text_of([*say(plain, noisy), ask(plain, EOF)])
        replies = [*say(connection, noisy), ask(connection, EOF)]
    alternatives = next(reply["alternatives"] for reply in replies if "partial" not in reply)
    assert alternatives[0]["text"] == chosen and len({entry["text"] for entry in alternatives}) == 3
    scores = [entry["confidence"] for entry in alternatives]
    assert scores == sorted(scores, reverse=True)
    assert all([word["word"] for word in entry["result"]] == entry["text"].split() for entry in alternatives)


@given(*2 * [st.lists(st.sampled_from("abc"), min_size=1, max_size=6)])
def test_an_alternatives_times_are_in_order_and_within_the_chosen_ones(spellings, chosen):
    words = timed_like(spellings, [Word(word, place, place + 0.75, 1) for place, word in enumerate(chosen)])
    times = [0, *(round(time, 6) for word in words for time in (word.start, word.end)), len(chosen)]
    assert [word.word for word in words] == spellings and times == sorted(times)


def test_written_words_come_beside_the_spoken_ones_and_go_on_from_the_text_before():
    given = {"written": True, "spoken_punctuation": True, "before": "Dear Sam,"}
    config, text = read_text(json.dumps({"config": given}), ClientSettings()), given["before"]
    stage = WrittenForm(StreamOptions(rate=8000, live=True, **given))
    for spoken in ("i owe you twenty five dollars", "period", "thanks new line", "bye"):
        words = tuple(Word(word, place, place + 1, 1) for place, word in enumerate(spoken.split()))
        reply = final_reply(stage.accept(Final(words=words, time=9)), config)
        assert json.loads(reply)["text"] == spoken
        text += "".join(word["word"] for word in json.loads(reply)["written"])
    assert text == "Dear Sam, I owe you $25. Thanks\nBye"


def test_a_phrase_list_holds_for_its_own_connection_until_it_is_changed(server, samples):
    def hear(connection, phrases):
        connection.send(json.dumps({"config": {"phrase_list": phrases}}))
        return text_of([*say(connection, samples), ask(connection, RESET)])

    with server.stream() as connection, server.stream() as other:
        assert hear(connection, ["in the morning", "at night", "the weather will be much better"]) == SENTENCE
        assert set(hear(connection, ["yes", "no"]).split()) <= {"yes", "no"}
        assert text_of([*say(other, samples), ask(other, EOF)]) == SENTENCE
        heard = hear(connection, ["much better", "goodbye [unk]"])
        assert re.fullmatch(r"(\[unk\] )+much better( \[unk\])+", heard)
        # Vosk's own example lists the digits as two phrases.
        assert hear(connection, ["be better in morning", "much night the weather will"]) == SENTENCE
        assert hear(connection, []) == SENTENCE


def test_a_clients_model_is_passed_over(server, samples, tmp_path):
    with server.stream(model=str(tmp_path / "none")) as connection:
        assert text_of([*say(connection, samples), ask(connection, EOF)]) == SENTENCE


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        ("hello", "must be JSON"),
        pytest.param("[" * 100_000, "must be JSON", id="deep"),
        ('{"config": 1}', "must be {"),
        ('{"config": {"sample_rate": 0}}', "sample_rate"),
        ('{"config": {"sample_rate": NaN}}', "sample_rate"),
        ('{"config": {"max_alternatives": "many"}}', "max_alternatives"),
        ('{"config": {"phrase_list": "yes"}}', "list of strings"),
    ],
)
def test_rubbish_closes_with_its_cause(server, message, cause):
    with server.connect() as connection:
        connection.send(message)
        code, reason = closing(connection)
    assert code == 1007 and cause in reason


ANY_JSON = st.recursive(st.none() | st.booleans() | st.integers() | st.floats() | st.text(), st.lists, max_leaves=4)


@given(
    st.dictionaries(st.sampled_from(["sample_rate", "words", "max_alternatives", "phrase_list", "before"]), ANY_JSON)
)
def test_any_config_is_taken_within_bounds_or_refused(config):
    try:
        taken = read_text(json.dumps({"config": config}), ClientSettings())
    except Refusal as refusal:
        assert any(key in str(refusal) for key in config)
    else:
        assert 1000 <= taken.sample_rate <= 768_000 and 0 <= taken.max_alternatives <= 100


def test_written_form_can_be_asked_for_in_the_middle_of_an_utterance(server, samples):
    with server.stream() as connection:
        replies = say(connection, samples[:16000])
        connection.send(json.dumps({"config": {"written": True, "before": "Yes."}}))
        replies += [*say(connection, samples[16000:]), ask(connection, EOF)]
    assert text_of(replies) == SENTENCE
    assert any(reply.get("partial", "").startswith("the weather will be") for reply in replies)
    assert (
        "".join(word["word"] for reply in replies for word in reply.get("written", ())) == f" {SENTENCE.capitalize()}"
    )


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24"])
def test_a_stray_byte_does_not_spoil_the_next_wav(server, samples, subtype):
    with server.connect() as connection:
        messages = encoded(samples[:100], subtype=subtype) + bytes(1), encoded(samples, subtype=subtype), EOF
        assert text_of([ask(connection, message) for message in messages]) == SENTENCE
