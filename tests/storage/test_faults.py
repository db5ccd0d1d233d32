"""Damaged and oversized files, and targets that saving must not harm."""

import io
import json
import os
import stat
import struct
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest

import ssfactor as ssf
from ssfactor.storage import archive, codec, files
from ssfactor.storage.old_model import records

RELEASED = Path(__file__).parents[1] / "saved" / "format1.ssf"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes and pipes")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.ssf"


@pytest.fixture
def members():
    with zipfile.ZipFile(RELEASED) as file:
        return {name: file.read(name) for name in file.namelist()}


def pack(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as file:
        for name, content in members.items():
            file.writestr(name, content)


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def refused_at_once(path, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"model.ssf.*{message}"):
            ssf.load(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_flipped_bit_in_a_long_array_s_header_is_noticed(path):
    ssf.FactorModel(np.random.default_rng(0).normal(size=(300, 30)), k_factors=1).fit().save(path)
    whole = path.read_bytes()
    start = whole.rindex(b"NUMPY", 0, whole.rindex(b"(300, 30)"))
    for at in range(start, start + 80):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        with pytest.raises(ValueError, match="damaged: Bad CRC"):
            ssf.load(path)


def test_a_flipped_bit_anywhere_is_refused_or_changes_nothing(path):
    whole, rng, refused = RELEASED.read_bytes(), np.random.default_rng(0), 0
    tree, arrays = codec.encode(files.read_sample(RELEASED))
    for at in rng.choice(len(whole), 150):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << rng.integers(8)]) + whole[at + 1 :])
        try:
            np.testing.assert_equal(codec.encode(files.read_sample(path)), (tree, arrays))
        except ValueError as error:
            assert "model.ssf" in str(error)
            refused += 1
    assert refused > 100


def test_a_file_packed_again_opens(path, members):
    members["36.npy"] = npy(np.load(io.BytesIO(members["36.npy"])).astype(">f8"))
    pack(path, members)
    assert ssf.load(path).llf == ssf.load(RELEASED).llf


@pytest.mark.parametrize("name", ["model.json", "36.npy"])
@pytest.mark.parametrize("understated", [False, True])
def test_a_file_that_inflates_hugely_is_refused(path, members, name, understated):
    content = members.pop(name)
    pack(path, members | {name: content + b" " * 30_000_000})
    if understated:
        whole = bytearray(path.read_bytes())
        struct.pack_into("<I", whole, whole.rindex(b"PK\1\2") + 24, len(content))
        path.write_bytes(whole)
    refused_at_once(path, "Bad CRC" if understated else "would inflate to 30 MB")


def test_compression_without_a_limit_is_refused(path, members):
    pack(path, members, zipfile.ZIP_BZIP2)
    refused_at_once(path, "other than deflate")


@pytest.mark.parametrize("shape", [(10**9, 5), (10**30,), (3, 5)])
def test_an_array_must_hold_what_it_declares(path, members, shape):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    pack(path, members | {"36.npy": header.getvalue() + bytes(800)})
    refused_at_once(path, "36.npy declares the shape .* but holds 800 bytes")


def test_a_member_listed_twice_is_refused(path, members):
    pack(path, members)
    with zipfile.ZipFile(path, "a") as file, pytest.warns(UserWarning, match="Duplicate"):
        file.writestr("36.npy", members["36.npy"])
    refused_at_once(path, "lists a member more than once")


def test_a_member_named_many_times_is_refused(path, members):
    document = json.loads(members["model.json"])
    document["model"]["fields"]["recent"] *= 200
    pack(path, members | {"model.json": json.dumps(document)})
    refused_at_once(path, "named more than once")


def test_a_long_document_that_save_wrote_opens(path, monkeypatch):
    monkeypatch.setattr(archive, "_ALLOWANCE", 1000)
    archive.write_archive(path, {"names": "x" * 100_000}, [])
    with path.open("rb") as file:
        assert archive.read_archive(file) == ({"names": "x" * 100_000}, [])


@pytest.mark.parametrize(
    ("record", "field", "value", "message"),
    [
        ("Track", "hidden", "0", "model.hidden cannot be '0'"),
        ("Track", "hidden", True, "cannot be True"),
        ("Track", "hidden", 1000, "do not agree with the rows"),
        ("Track", "recent", [], "do not agree with the rows"),
        ("Track", "end", None, "model.end cannot be None"),
        ("Outcome", "extra", 1, "outcome has the unknown field 'extra'"),
        ("Outcome", "wild", ..., "outcome lacks the field 'wild'"),
        ("Params", "noise", {"array": 999}, "array 999 is absent"),
        ("Params", "noise", np.ones(4), r"noise has the shape \(4,\), but series should number 5"),
        ("Params", "noise", np.ones((5, 1)), "its axes should be"),
        ("Params", "noise", np.array([None] * 5), "holds object"),
        ("Cells", "series", np.array([5]), "cells.series points beyond the series"),
        ("Panel", "z", np.ones((3, 2)), "rows should number 68"),
        ("Lags", "orders", np.ones(2), "cannot hold float64"),
    ],
)
def test_a_wrong_record_is_named(path, members, record, field, value, message):
    document = json.loads(members["model.json"])
    if isinstance(value, np.ndarray):
        number = len(members) - 1
        members[f"{number}.npy"], value = npy(value), {"array": number}
    fields = next(records(document["model"], record))["fields"]
    fields[field] = value
    if value is ...:
        del fields[field]
    pack(path, members | {"model.json": json.dumps(document)})
    refused_at_once(path, message)


@pytest.mark.parametrize(
    "text",
    ["[]", "[" * 100_000, '{"format": "ssfactor", "version": 0}', '{"format": "ssfactor", "version": 1}'],
    ids=["list", "deep", "version", "no model"],
)
def test_a_wrong_document_is_refused(path, text):
    pack(path, {"model.json": text})
    refused_at_once(path, "is not a saved ssfactor model")


@pytest.fixture
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o400, 0o666, None])
def test_saving_never_widens_the_mode(path, monkeypatch, usual_umask, mode):
    res, created, real = ssf.load(RELEASED), [], os.open
    if mode is not None:
        path.touch()
        path.chmod(mode)

    def watched(*args):
        descriptor = real(*args)
        created.append(stat.S_IMODE(os.fstat(descriptor).st_mode))
        return descriptor

    monkeypatch.setattr(os, "open", watched)
    res.save(path)
    expected = mode or 0o644
    assert [first & ~expected for first in created] == [0]
    assert stat.S_IMODE(path.stat().st_mode) == expected


@posix
@pytest.mark.parametrize("allowed", [True, False])
def test_a_group_s_rights_do_not_pass_to_another(path, monkeypatch, allowed):
    path.touch(0o640)
    try:
        os.chown(path, -1, group := path.stat().st_gid + 1)
    except OSError:
        pytest.skip("cannot give a file to another group")

    def refuse(*args):
        raise PermissionError

    if not allowed:
        monkeypatch.setattr(os, "chown", refuse)
    ssf.load(RELEASED).save(path)
    assert (path.stat().st_gid == group) == allowed
    assert stat.S_IMODE(path.stat().st_mode) == (0o640 if allowed else 0o600)


@posix
@pytest.mark.parametrize("make", ["mkfifo", "mkdir"])
def test_only_a_regular_file_is_replaced_or_read(path, make):
    getattr(os, make)(path)
    link, before = path.with_name("link"), path.stat().st_mode
    link.symlink_to(path)
    for action in (ssf.load(RELEASED).save, ssf.load):
        for target in (path, link):
            with pytest.raises(ValueError if make == "mkfifo" else OSError, match="not a regular file"):
                action(target)
    assert path.stat().st_mode == before
    assert set(path.parent.iterdir()) == {path, link}
