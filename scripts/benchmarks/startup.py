"""The whole process on a 7 s clip: the first run, with an empty cache, and warm runs beside PocketSphinx's."""

import os
import statistics
import sys
import tempfile

from measuring import LEXITREE, QUICK, measure, table, use_one_core

RUNS = 9
PEER = """
import sys, wave, pocketsphinx
decoder, audio = pocketsphinx.Decoder(loglevel="FATAL"), wave.open(sys.argv[1])
decoder.start_utt()
decoder.process_raw(audio.readframes(audio.getnframes()), full_utt=True)
decoder.end_utt()
print(decoder.hyp().hypstr)
"""


def main() -> None:
    use_one_core()
    # An installed package has its bytecode; an editable one gets it in the first run.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    import soundfile
    from lexitree.decoder import read_test_set

    source = min((u.audio.path for u in read_test_set(QUICK)), key=lambda path: abs(soundfile.info(path).duration - 7))
    with tempfile.TemporaryDirectory() as folder:
        os.environ["LEXITREE_CACHE"], clip = folder, f"{folder}/clip.wav"
        soundfile.write(clip, *soundfile.read(source, dtype="int16"))
        commands = ([LEXITREE, "decode", clip], [sys.executable, "-c", PEER, clip])
        first = measure(commands[0])
        pairs = [[measure(command).wall_seconds for command in commands] for _ in range(RUNS)]
    ours, peer = map(statistics.median, zip(*pairs, strict=True))
    cells = [
        f"{first.wall_seconds:.0f}",
        f"{first.peak_megabytes:.0f}",
        f"{ours:.2f}",
        f"{peer:.2f}",
        f"{ours / peer:.2f}",
    ]
    print(table(["First run s", "Its peak MB", "Warm s", "PocketSphinx s", "Ratio"], [cells]), end="")


if __name__ == "__main__":
    main()
