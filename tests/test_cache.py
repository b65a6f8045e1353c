"""Only its owner can change what the cache holds, since that is run as machine code."""

import os
import stat

import pytest

from fcpde.locations import cache_folder, read_if_private, write_if_possible


@pytest.fixture(autouse=True)
def generous_umask():
    previous = os.umask(0)
    yield
    os.umask(previous)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("exists", [False, True])
def test_the_default_cache_is_private(exists, tmp_path, monkeypatch):
    monkeypatch.delenv("FCPDE_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    if exists:
        (tmp_path / "cache/fcpde/kernels").mkdir(parents=True)
    folder = cache_folder("kernels")
    assert [mode(folder), mode(folder.parent)] == [0o700, 0o700]


def test_a_folder_that_the_user_chose_keeps_its_permissions(tmp_path, monkeypatch):
    tmp_path.chmod(0o775)
    monkeypatch.setenv("FCPDE_CACHE", str(tmp_path))
    assert [mode(cache_folder("kernels")), mode(tmp_path)] == [0o700, 0o775]


def test_a_file_that_another_user_could_have_written_is_not_read(tmp_path, monkeypatch):
    write_if_possible(path := tmp_path / "kernel.bin", b"code")
    assert read_if_private(path) == b"code"
    with monkeypatch.context() as patch:
        patch.setattr(os, "geteuid", lambda: path.stat().st_uid + 1)
        assert read_if_private(path) == b""
    path.chmod(0o664)
    assert read_if_private(path) == b""
