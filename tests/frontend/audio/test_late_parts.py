"""A late part of a compressed file is the same as when all is read, and takes no longer than an early one."""

import subprocess

import numpy as np
import pytest
from lexitree.frontend.audio import containers
from lexitree.frontend.audio.files import Recording, open_audio


def read(path, **part):
    with open_audio(Recording(path, **part)) as audio:
        return np.concatenate(list(audio.blocks)), audio.rate


@pytest.mark.parametrize("suffix", ["mp3", "aac", "m4a", "webm"])
def test_late_parts_are_reached_without_reading_all_before(program, sample, tmp_path, monkeypatch, suffix):
    path, quick = tmp_path / f"long.{suffix}", ["-compression_level", "0" if suffix == "webm" else "9"]
    command = [program("ffmpeg"), "-v", "error", "-stream_loop", "40", "-i", sample, "-aac_coder", "fast", *quick, path]
    subprocess.run(command, check=True)
    looked_at, real = [], containers._TrackReader._time_and_length
    monkeypatch.setattr(containers._TrackReader, "_time_and_length", lambda *a: looked_at.append(1) or real(*a))
    (whole, rate), packets = read(path), len(looked_at)
    for start in (85, 40, 80):
        looked_at.clear()
        part = read(path, start=start, end=start + 2)[0]
        # Matroska's timestamps are whole milliseconds.
        errors = [
            (part - whole[start * rate + shift :][: 2 * rate]).std() for shift in range(-rate // 500, rate // 500)
        ]
        assert min(errors) < 0.05 * part.std()
    assert len(looked_at) < 0.6 * packets
