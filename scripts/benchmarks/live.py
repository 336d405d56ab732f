"""Live decoding: its WER beside file mode, and how late its results come.

Audio is fed in 20 ms blocks against a simulated clock, on which a block is taken when it has been spoken
and the work before it is done. Each utterance is a new stream, so the running mean always starts cold.
"""

import argparse
import time

from measuring import DEV, table, use_one_core

BLOCK_SECONDS = 0.02


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", default=DEV)
    parser.add_argument("--preset", default="default")
    arguments = parser.parse_args()
    use_one_core()
    import numpy as np
    import soundfile
    from lexitree.decoder import ErrorCounts, Partial, Recognizer, count_errors, read_test_set

    recognizer = Recognizer(preset=arguments.preset)
    recognizer.warm_up()
    whole = live = ErrorCounts()
    partials, finals, busy, seconds = [], [], 0.0, 0.0
    for utterance in read_test_set(arguments.set):
        samples, rate = soundfile.read(utterance.audio.path, dtype="int16")
        whole += count_errors(utterance.text or "", recognizer.transcribe(samples, rate).text)
        stream, clock, texts, size = recognizer.stream(rate), 0.0, [], round(rate * BLOCK_SECONDS)
        for start in range(0, len(samples) + size, size):
            began = time.perf_counter()
            events = stream.feed(samples[start : start + size]) if start < len(samples) else stream.finish()
            spent = time.perf_counter() - began
            clock, busy = max(clock, stream.audio_seconds) + spent, busy + spent
            for event in events:
                if isinstance(event, Partial):
                    partials.append(clock - event.end)
                else:
                    texts.append(event.text)
                    finals += [clock - event.time] * (start < len(samples))
        live += count_errors(utterance.text or "", " ".join(texts))
        seconds += stream.audio_seconds

    print(f"WER {live.wer:.2f} % live, {whole.wer:.2f} % from files ({live.wer / whole.wer - 1:+.1%})")
    print(f"RTF {busy / seconds:.4f} live\n")
    delays = {"Partial, behind the audio": partials, "Final, after the endpoint decision": finals}
    rows = [
        [name, len(own), *(f"{1000 * d:.0f}" for d in np.percentile(own, [50, 95, 99, 100]))]
        for name, own in delays.items()
    ]
    print(table(["Delay in ms", "Events", "Median", "95 %", "99 %", "Worst"], rows), end="")


if __name__ == "__main__":
    main()
