import errno
import os
from concurrent.futures import ThreadPoolExecutor

import pytest
import seams
from hypothesis import given
from hypothesis import strategies as st

cache = seams.program_files()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MOGNDO_CACHE", str(tmp_path / "programs"))
    cache.write("key", b"code" * 25)
    assert cache.read("key") == b"code" * 25
    return tmp_path / "programs"


def test_any_damage_is_a_miss(folder):
    (entry,) = folder.iterdir()
    whole = entry.read_bytes()

    @given(st.integers(0, len(whole) - 1), st.booleans())
    def check(place, cut):
        rest = b"" if cut else bytes([whole[place] ^ 1]) + whole[place + 1 :]
        entry.write_bytes(whole[:place] + rest)
        assert cache.read("key") is None

    check()


def test_an_entry_under_another_name_is_a_miss(folder):
    (entry,) = folder.iterdir()
    entry.rename(cache.path("other"))
    assert cache.read("other") is None


def test_only_the_owners_files_are_trusted(folder, monkeypatch, caplog):
    (entry,) = folder.iterdir()
    assert (folder.stat().st_mode & 0o777, entry.stat().st_mode & 0o777) == (0o700, 0o600)
    for path, mode in ((entry, 0o602), (folder, 0o770), (folder, 0o1707)):
        path.chmod(mode)
        assert cache.read("key") is None
        path.chmod(0o700)
    monkeypatch.setattr(os, "geteuid", lambda: 4321)
    cache.write("new", b"code")
    assert cache.read("key") is None and list(folder.iterdir()) == [entry]
    assert caplog.text.count("chmod 700") == 1


def test_the_least_recently_used_go_and_other_files_stay(folder, monkeypatch):
    seams.limit_program_files(monkeypatch, 400)
    (folder / "notes.program").write_bytes(bytes(1000))
    for age, key in enumerate(["a", "b"], 1):
        cache.write(key, bytes(100))
        os.utime(cache.path(key), (age, age))
    cache.read("a")
    cache.write("c", bytes(100))
    assert [key for key in ("key", "a", "b", "c") if cache.read(key)] == ["key", "a", "c"]
    assert (folder / "notes.program").exists()


def test_a_full_or_unusable_disk_is_no_error(folder, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (entry,) = folder.iterdir()
    monkeypatch.setattr(os, "fsync", full)
    cache.write("new", b"code")
    assert list(folder.iterdir()) == [entry]
    monkeypatch.setenv("MOGNDO_CACHE", str(entry / "below a file"))
    cache.write("new", b"code")
    assert cache.read("new") is None


def test_readers_see_whole_entries_while_others_write(folder):
    def work(number):
        cache.write("key", bytes([number]) * 200_000)
        return cache.read("key")

    with ThreadPoolExecutor(8) as pool:
        assert all(len(c) == 200_000 and len(set(c)) == 1 for c in pool.map(work, range(64)))


def test_the_default_folder_follows_xdg(tmp_path, monkeypatch):
    monkeypatch.delenv("MOGNDO_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    cache.write("key", b"code")
    assert len(list(tmp_path.glob("mogndo_jax/programs/*.program"))) == 1
