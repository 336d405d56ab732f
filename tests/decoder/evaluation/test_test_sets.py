"""Test sets as other programs and systems write them, and long texts."""

import unicodedata

import numpy as np
import pytest
from lexitree.decoder import LexitreeError, Transcript, Word, read_test_set
from lexitree.decoder.evaluation import errors
from lexitree.decoder.output.formats import Formatter


@pytest.fixture
def read(tmp_path):
    """Writes the files, and gives the id, audio and text of each utterance of the first."""

    def run(files, name=None, audio=("a.wav", "b.wav", "c.wav")):
        for path, content in (dict.fromkeys(audio, "") | files).items():
            (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / path).write_text(content, "utf-8")
        run.utterances = read_test_set(tmp_path / (next(iter(files)) if name is None else name))
        return [(u.id, u.audio.path.resolve().relative_to(tmp_path).as_posix(), u.text) for u in run.utterances]

    return run


@pytest.mark.parametrize(
    "content",
    [
        "Reference,audio,text\nr1,a.wav,open\nr2,b.wav,file\n",
        "file,path,text\nx,a.wav,open\ny,b.wav,file\n",
        "file,path,text\na.wav,here,open\nb.wav,there,file\n",
        "filepath,text\na.wav,open\nb.wav,file\n",
        "File Path;Transcript\na.wav;open\nb.wav;file\n",
        "a.wav,open\nb.wav,file\n",
        "Audio,,\nid,audio,text\na,a.wav,open\nb,b.wav,file\n",
        "Audio,,\na.wav,open\nb.wav,file\n",
        "Audio\n\naudio\ttext\na.wav\topen\nb.wav\tfile\n",
        '{"wav": "a.wav", "txt": "open"}\n{"audio": {"path": "b.wav"}, "sentence": "no", "text": "file"}\n',
        "a|O.|open\nb|file|\n",
        "audio,te\xadxt\na.wav,o\xadpen\nb.wav,ﬁle\n",
    ],
)
def test_columns_and_headers(content, read, caplog):
    assert (read({"set": content}), caplog.text) == ([("a", "a.wav", "open"), ("b", "b.wav", "file")], "")


@pytest.mark.parametrize("header", ["", "audio;Start (s);End (s)\n"])
def test_decimal_commas_and_clock_times(header, read):
    read({"set": header + "a.wav;0,25;1,5\nb.wav;1:02;0:01:03.5\n"})
    assert [(u.audio.start, u.audio.end) for u in read.utterances] == [(0.25, 1.5), (62, 63.5)]


@pytest.mark.parametrize("delimiter", "\t,;")
@pytest.mark.parametrize(
    "cell", ["one\ttwo", "one\ntwo", "one\n# two\n#three\n\nfour", "one\ttwo\nthree\tfour", "# one"]
)
def test_a_quoted_cell_keeps_all_that_it_holds(cell, delimiter, read):
    rows = read({"set": f'text{delimiter}audio\n"{cell}"{delimiter}a.wav\n# note\nlast{delimiter}b.wav\n'})
    assert [text.split() for _, _, text in rows] == [cell.split(), ["last"]]


@pytest.mark.parametrize(("listed", "stored"), [("NFC", "NFD"), ("NFD", "NFC"), ("NFD", "NFD")])
def test_accents_in_either_form(listed, stored, read):
    name, file = (unicodedata.normalize(form, "été/caféﬁ.wav") for form in (listed, stored))
    for files in ({"set": f"audio\n{name}\n"}, {"wav.scp": f"u {name}\n"}, {"s.fileids": name[:-4]}):
        assert read(files, audio=[file])[0][1] == file


def test_ljspeech_and_hugging_face_folders(read, caplog):
    table = 'LJ1|"In 1 day,|"In one day,\nLJ2|he said."|he said."\n'
    expected = [("LJ1", "lj/wavs/LJ1.wav", '"In one day,'), ("LJ2", "lj/wavs/LJ2.wav", 'he said."')]
    for name in ("lj", "lj/metadata.csv"):
        assert read({"lj/metadata.csv": table}, name, ["lj/wavs/LJ1.wav", "lj/wavs/LJ2.wav"]) == expected
    files = {f"hf/{split}/metadata.csv": f"file_name,transcription\nx.wav,{split}\n" for split in ("test", "train")}
    rows = read(files, "hf", ["hf/test/x.wav", "hf/train/x.wav"])
    assert (rows[1], len(rows), caplog.text) == (("train/x.wav", "hf/train/x.wav", "train"), 2, "")


@pytest.mark.parametrize(
    ("files", "name", "warning"),
    [
        ({"set": '{"audio": "a.wav", "said": "go"}'}, "set", "no references; it has said"),
        ({"a.wrd": "go"}, "", "references seem to be in a.wrd"),
        ({"list.tsv": "a.wav\tgo"}, "", "references seem to be in list.tsv"),
        ({"metadata.csv": "nothing"}, "", "gives no references"),
    ],
)
def test_references_that_are_not_used(files, name, warning, read, caplog):
    assert read(files, name)[0][2] is None
    assert warning in caplog.text


def test_a_folder_of_videos(read, tmp_path, caplog):
    files = {
        "v/1.mp4": "",
        "v/2.mkv": "",
        "v/3.MOV": "",
        "v/4": "fLaC",
        "v/x.jpg": "",
        "v/y.pdf": "",
        "other/5.wav": "",
    }
    read(files, "v")
    (tmp_path / "v/linked").symlink_to(tmp_path / "other")
    (tmp_path / "v/loop").symlink_to(tmp_path / "v")
    assert [row[0] for row in read(files, "v")] == list("12345")
    assert "2 file(s) are not audio, and are passed over: x.jpg, y.pdf" in caplog.text


def test_sphinx_lists(read):
    audio = ["wav/s/1.wav", "wav/t/1.wav", "wav/s/b.wav"]
    rows = read({"x.fileids": "s/1\nt/1\n", "x.transcription": "yes (1)\nno (1)\n"}, audio=audio)
    assert rows == [("s/1", audio[0], "yes"), ("t/1", audio[1], "no")]
    rows = read({"x.fileids": "s\\b\nt/1.wav\ns/1 50 125 u\n", "x.transcription": "c (u)\nb (t/1)\na (b -77)\n"})
    assert rows == [("b", audio[2], "a"), ("1", audio[1], "b"), ("u", audio[0], "c")]
    assert (read.utterances[2].audio.start, read.utterances[2].audio.end) == (0.5, 1.25)
    with pytest.raises(LexitreeError, match="ids repeat: 1"):
        read({"x.fileids": "s/b\ns/1\nt/1\n", "x.transcription": "yes (1)\nno (1)\ngo (b)\n"})


def test_kaldi_paths_and_repeated_ids(read):
    rows = read({"wav.scp": "u1 s\\a b.wav\nu2 sph2pipe -f wav -p -c 2 b.wav |\n"}, audio=["s/a b.wav", "b.wav"])
    assert (rows[0][1], read.utterances[1].audio.channel) == ("s/a b.wav", 2)
    for name in ("wav.scp", "text", "utt2spk"):
        with pytest.raises(LexitreeError, match=f"{name}: line 2: ids must differ"):
            read({"wav.scp": "u1 a.wav\n", "text": ""} | {name: "u1 a.wav\nu1 b.wav\n"})


@pytest.mark.parametrize("kind", ["trn", "ctm", "text", "json"])
def test_ids_stay_distinct_and_on_one_line(kind):
    names = ["x y", "x_y", "x\ny", "x(y", "x\u2028y", "x_y~2"]
    formatter, result = Formatter(kind, True, names), Transcript(words=(Word("go", 0, 1, 1),), audio_seconds=1)
    lines = "".join(formatter(name, result) for name in names).splitlines()
    assert len(set(lines)) == len(lines) == len(names)
    assert lines[1] + "\n" == Formatter(kind, True)("x_y", result)


def test_long_texts_count_as_if_aligned_whole(monkeypatch):
    random = np.random.default_rng(0)
    said = [str(word) for word in random.zipf(1.3, 3000) % 900]
    edits = random.choice(4, len(said), p=[0.75, 0.15, 0.05, 0.05])
    heard = [w for word, edit in zip(said, edits, strict=True) for w in ([word], ["x"], [], [word, "1"])[edit]]
    del heard[1000:1300]
    pairs = errors.align_words(said, heard)
    assert ([word for word, _ in pairs if word], [word for _, word in pairs if word]) == (said, heard)
    monkeypatch.setattr(errors, "_MOST_CELLS", 10**9)
    assert errors.tally(pairs) == errors.tally(errors.align_words(said, heard))


@pytest.mark.parametrize(
    ("command", "channel"),
    [
        ("sox -c 1 -t wavpcm -s a.wav -t wavpcm -", None),
        ("/usr/bin/sox -c 1 -t wavpcm -e signed-integer 'a.wav' -t wavpcm -", None),
        ("sox a.wav -r 16000 -b 16 -t wav - remix 2 rate -v 16k", 2),
        ("sph2pipe -f wav -p -c 2 a.wav | sox -t wav - -r 16000 -t wav -", 2),
        ("ffmpeg -loglevel quiet -i a.wav -f wav -ar 16000 -ac 1 -", None),
        ("flac -c -d -s a.wav", None),
        ("sox -R --vol 1.2 a.wav -r16000 --bits=16 -t wav - remix 1 2>/dev/null", 1),
    ],
)
def test_a_kaldi_command_that_only_converts(command, channel, read):
    assert read({"wav.scp": f"u {command} |"}) == [("u", "a.wav", None)]
    assert read.utterances[0].audio.channel == channel


@pytest.mark.parametrize(
    "command",
    [
        "sox a.wav -t wav - speed 0.9",
        "sox a.wav -t wav - trim 1 2",
        "sox -m a.wav b.wav -t wav -",
        "sox a.wav b.wav -t wav -",
        "ffmpeg -ss 5 -i a.wav -f wav -",
        "cat a.wav; touch ran",
        "cat a.wav | wav-reverberate - -",
        "sox 'a.wav",
        "",
    ],
)
def test_any_other_kaldi_command_is_refused(command, read):
    with pytest.raises(LexitreeError, match="we run none"):
        read({"wav.scp": f"u {command} |"})


def test_a_kaldi_segment_may_name_its_channel(read):
    read({"wav.scp": "r a.wav", "segments": "u r 0 1 1\nv r 1 -1 0\nw r 0 1"})
    assert [(u.audio.channel, u.audio.end) for u in read.utterances] == [(2, 1), (1, None), (None, 1)]


def test_a_nemo_manifest(read, caplog):
    line = '{"audio_filepath": "a.wav", "offset": 1.5, "duration": 0, "text_filepath": "said.txt"}'
    assert read({"set": line, "said.txt": "go\non\n"}) == [("a", "a.wav", "go on")]
    assert (read.utterances[0].audio.start, read.utterances[0].audio.end, caplog.text) == (1.5, None, "")


def test_texts_beside_their_recordings(read, caplog, cli, tmp_path):
    files = {"a.lab": "go\n", "b.TXT": "0 46797 She had it.", "c.txt": "1 2 3"}
    assert ([text for _, _, text in read(files, "")], caplog.text) == (["go", "She had it.", "1 2 3"], "")
    assert cli("decode", "--set", tmp_path, "-o", tmp_path / "c.txt").failed_with("also an input", code=2)


@pytest.mark.parametrize(
    ("reference", "hypothesis", "words", "wrong"),
    [
        ("[VOCALIZED-NOISE] go [door slams] on <inaudible>", "go on", 2, 0),
        ("go (%HESITATION) on %HESITATION", "go on", 2, 0),
        ("go (%HESITATION) on {breath}", "go um on", 2, 0),
        ("go (%HESITATION) on", "go not on", 2, 1),
        ("(well) they (all) left", "well they went", 3, 1),
        ("Dr. Lee, OK? O.K., Mr. Li on Elm St.", "doctor lee okay okay mister li on elm street", 9, 0),
        ("the doctor organised a colour centre", "the dr. organized a color center", 6, 0),
        ("four hours filled (see page two)", "for hors filed", 6, 6),
    ],
)
def test_notes_optional_words_and_other_spellings(reference, hypothesis, words, wrong):
    counts = errors.count_errors(reference, hypothesis)
    assert (counts.words, counts.errors) == (words, wrong)
