"""Telling the start of an audio file from bare samples, which can start with any few bytes."""

import re

# As much as `is_audio_file` can use: four frames of any stream.
HEAD_BYTES = 1 << 13
_MAGIC = re.compile(
    rb"(RIFF|RIFX|RF64|BW64)....(WAVE|AVI )|riff\x2e\x91|FORM....(AIF|8SVX|16SV)|fLaC|OggS|\.snd|dns\.|caff|NIST_1A"
    rb"|ID3[\x02-\x04]\0|....(ftyp|moov|mdat|styp)|\x1aE\xdf\xa3|0&\xb2u|#!AMR|FLV\x01|\0\0\x01\xba[\x21-\x7f]"
    rb"|wvpk|MAC |TTA1|MPCK|ajkg|\.RMF|Creative Voi|\x7f\xfe\x80\x01|\x06\x0e\x2b\x34",
    re.DOTALL,
)
_MAY_BE_FRAMES = re.compile(rb"\xff[\xe2-\xfd]|\x0b\x77|G|....G", re.DOTALL)
_TRANSPORT_STREAM = re.compile(rb"G[\x40-\x5f].{186}(G.{187}){2}G|....G[\x40-\x5f].{190}(G.{191}){2}G", re.DOTALL)
_LAYER_2_KILOBITS = (0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 0)
_LAYER_3_KILOBITS = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_LOW_RATE_KILOBITS = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)


def needs_more(head: bytes) -> bool:
    """Whether a file's first 12 bytes leave `is_audio_file` in doubt."""
    return bool(_MAY_BE_FRAMES.match(head))


def is_audio_file(head: bytes) -> bool:
    """Formats with no magic number show themselves by frames that follow each other."""
    if _MAGIC.match(head) or _TRANSPORT_STREAM.match(head):
        return True
    if head.startswith(b"\x0b\x77"):
        second = head.find(b"\x0b\x77", 64)
        return second > 0 and head.startswith(b"\x0b\x77", 2 * second) and head[2:64].count(b"\x0b\x77") == 0
    position = 0
    for _ in range(4):
        header = head[position : position + 6]
        if len(header) < 6 or header[:2] != head[:2] or not (size := _frame_bytes(header)):
            return False
        position += size
    return True


def _frame_bytes(header: bytes) -> int:
    """The size of the MPEG audio or AAC frame that has this header; 0 if it is none."""
    if header[0] != 0xFF or header[1] < 0xE0:
        return 0
    version, layer, rate_code = header[1] >> 3 & 3, 4 - (header[1] >> 1 & 3), header[2] >> 2 & 3
    if layer == 4:
        return int.from_bytes(header[3:6], "big") >> 5 & 0x1FFF if version >= 2 else 0
    if version == 1 or layer == 1 or rate_code == 3:
        return 0
    rate = (44100, 48000, 32000)[rate_code] // {3: 1, 2: 2, 0: 4}[version]
    table = _LOW_RATE_KILOBITS if version < 3 else _LAYER_3_KILOBITS if layer == 3 else _LAYER_2_KILOBITS
    size = (72_000 if layer == 3 and version < 3 else 144_000) * table[header[2] >> 4] // rate
    return size and size + (header[2] >> 1 & 1)
