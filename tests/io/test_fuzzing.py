"""Damaged files give a result or a LinksimError, soon and in little memory.

`LINKSIM_FUZZ_S=600` tries new mutations for so many seconds on each family of parsers.
"""

import itertools
import json
import os
import random
import struct
import tarfile
import time
import warnings
import zlib
from contextlib import suppress

import numpy as np
import psutil
import pytest
import soundfile
from scipy import io

import linksim as ls
from linksim.io.series import read_series
from linksim.io.sound.reading import SoundFile
from linksim.io.taps import read_taps
from tests.io.test_tables import INSTRUMENTS

SECONDS = float(os.environ.get("LINKSIM_FUZZ_S", "0"))
SIGNAL = np.sin(np.arange(6000) / 9) / 2
WORDS = [
    *(
        word.encode()
        for word in [
            "nan",
            "inf",
            "1e999",
            "-0",
            "1e-999",
            "#N/A",
            "(1)",
            "2i",
            "...",
            "31.12.2024",
            "2019,2020,2021",
            "٣",
            "²",
        ]
    ),
    *(bytes([byte]) for byte in b',;\t \n\r"[]()#.-+ej0\0\xff'),
    *(b"9" * 400, b"\xff\xff\xff\xff", bytes(4), b"\xff\xff\xff\x7f", b"null", b"{}", b"," * 300, b"\n\n"),
]


def tables(folder):
    texts = [text[:700] for text in INSTRUMENTS.values()]
    texts += ["[ 0.9  +0.9j   -0.35 -0.35j   0.125+0.125j]", "h = [1 2; 3 4];", "0,9 0,35", "0\n1,5\n2", ",0\n0,1\n1,2"]
    texts += [
        'date;x\n03/02/2020 1:00 pm;"1.041"\n5. M\u00e4rz 2020;901\nTotal;3',
        "a,2001,2002,2003\nb,1,2,3\nc,4,5,6",
    ]
    for number, text in enumerate(texts):
        (folder / f"{number}.csv").write_text(text, encoding="utf-8")
    return [read_series, read_taps, lambda path: ls.open_recording(path).read()]


def sounds(folder):
    for ending in ("wav", "rf64", "w64", "aiff", "au", "caf", "flac", "ogg", "mp3"):
        soundfile.write(folder / f"a.{ending}", SIGNAL, 8000)
    return [lambda path: ls.open_recording(path, allow_truncated=True).read(), lambda path: [*SoundFile(path).chunks()]]


def captures(folder):
    np.save(folder / "a.npy", np.column_stack([np.arange(30), SIGNAL[:30]]))
    np.savez(folder / "a.npz", x=SIGNAL[:30], fs=8)
    io.savemat(folder / "a.mat", {"rx": {"iq": SIGNAL[:30], "fs": 8}}, do_compression=True)
    header = struct.pack("<IQQII", 48_000, 1, 0, 16, 0)
    (folder / "a.sdriq").write_bytes(header + struct.pack("<I", zlib.crc32(header)) + bytes(40))
    parts = [{"core:sample_start": at, "core:header_bytes": 8, "core:global_index": 2 * at} for at in (0, 9)]
    header = {"core:datatype": "cf32_le", "core:sample_rate": 10, "core:num_channels": 1}
    (folder / "a.sigmf-meta").write_text(json.dumps({"global": header, "captures": parts}))
    (folder / "a.sigmf-data").write_bytes(bytes(400))
    for name, mode in (("b.sigmf", "w"), ("b.sigmf.gz", "w:gz")):
        with tarfile.open(folder / name, mode) as archive:
            archive.add(folder / "a.sigmf-meta", "a.sigmf-meta")
            archive.add(folder / "a.sigmf-data", "a.sigmf-data")
    return [lambda path: ls.open_recording(path, allow_truncated=True).read()]


def mutated(data, draw):
    data = bytearray(data)
    for _ in range(draw.choice([1, 1, 2, 4, 12])):
        start = draw.randrange(min(len(data), draw.choice([60, 300, len(data)])) + 1)
        end, word = start + draw.choice([0, 1, 1, 4, 30, len(data)]), draw.choice([*WORDS, b"", draw.randbytes(1)])
        way = draw.randrange(4)
        data[start : start + len(word) if way == 0 else end] = data[start:end] * 3 if way == 1 else word
    return bytes(data)


@pytest.mark.parametrize("family", [tables, sounds, captures])
def test_nothing_but_linksims_own_error(tmp_path, family):
    readers, draw = family(tmp_path), random.Random(None if SECONDS else 1)
    originals = {path: path.read_bytes() for path in sorted(tmp_path.iterdir())}
    started, memory = time.monotonic(), psutil.Process().memory_info().rss
    for count in itertools.count():
        if time.monotonic() - started > SECONDS if SECONDS else count == 250:
            break
        path = draw.choice(list(originals))
        path.write_bytes(mutated(originals[path], draw))  # After a failure, the file is still there to look at.
        before = time.process_time()
        for read in readers:
            with suppress(ls.LinksimError), warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                read(path)
        assert not SECONDS or time.process_time() - before < 5, path
        assert psutil.Process().memory_info().rss < memory + 500e6, path
        path.write_bytes(originals[path])
    print(count, "files")
