"""`feat.params`: a Sphinx model's frontend settings, as command-line flags."""

import dataclasses
from typing import Any

from ....common.arrays import Array
from ....common.errors import LexitreeError, require
from ....common.files import content_lines
from ....frontend.features.settings import FrontendSettings

_SETTINGS = {
    "samprate": "sample_rate",
    "frate": "frame_rate",
    "wlen": "window_seconds",
    "nfft": "fft_size",
    "alpha": "preemphasis",
    "nfilt": "filters",
    "lowerf": "low_hz",
    "upperf": "high_hz",
    "unit_area": "unit_area",
    "round_filters": "round_filters",
    "ncep": "cepstra",
    "ceplen": "cepstra",
    "transform": "transform",
    "lifter": "lifter",
    "dither": "dither",
    "seed": "seed",
    "remove_dc": "remove_dc",
    "remove_noise": "remove_noise",
    "cmn": "cmn",
    "feat": "feature",
    "svspec": "subvectors",
}
_SYNONYMS = {"current": "batch", "prior": "live", "true": "yes", "false": "no"}
# Flags that we support with these values only. The tying that -model names is read from the files.
_FIXED = {
    "agc": ("none",),
    "varnorm": ("no",),
    "doublebw": ("no",),
    "logspec": ("no",),
    "smoothspec": ("no",),
    "remove_silence": ("no",),
    "input_endian": ("little",),
    "model": ("cont", "ptm", "semi"),
}


def parse_feat_params(text: str, lda: Array | None) -> FrontendSettings:
    words = [word for _, line in content_lines(text) for word in line.split()]
    require(len(words) % 2 == 0 and all(w.startswith("-") for w in words[::2]), "expected pairs of -flag and value")
    values: dict[str, Any] = {}
    rows = [] if lda is None else lda.tolist()
    for flag, written in zip(words[::2], words[1::2], strict=True):
        name, value = flag[1:], _SYNONYMS.get(written.lower(), written.lower())
        try:
            if name in _SETTINGS:
                values[_SETTINGS[name]] = _typed(value, getattr(FrontendSettings, _SETTINGS[name]))
            elif name == "cmninit":
                values["initial_mean"] = [float(number) for number in value.split(",")]
            elif name == "ldadim":
                rows = rows[: max(int(value), 0) or None]
            elif name == "lda":
                require(lda is not None, "-lda needs its matrix in the folder, named feature_transform")
            elif value not in _FIXED.get(name, ()):
                raise LexitreeError(f"the setting '{flag} {written}' is not supported")
        except (ValueError, KeyError):
            raise LexitreeError(f"'{written}' is not a valid value for {flag}") from None
    # To Sphinx, a negative seed means any seed.
    values["seed"] = max(values.get("seed", 0), 0)
    return FrontendSettings.from_mapping({**values, "lda": rows})


def _typed(value: str, default: object) -> object:
    if isinstance(default, bool):
        return {"yes": True, "no": False}[value]
    if isinstance(default, str):
        return value
    number = float(value)
    return int(number) if isinstance(default, int) and number.is_integer() else number


def format_feat_params(settings: FrontendSettings) -> str:
    values = dataclasses.asdict(settings)
    flags = {flag: values[name] for flag, name in _SETTINGS.items() if values[name] != ""}
    if settings.initial_mean:
        flags["cmninit"] = ",".join(map(str, settings.initial_mean))
    spelled = {flag: ("no", "yes")[value] if isinstance(value, bool) else value for flag, value in flags.items()}
    return "".join(f"-{flag} {value}\n" for flag, value in spelled.items())
