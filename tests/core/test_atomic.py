import errno
import os

import pytest

from dictrestore import InputError
from dictrestore.core.atomic import atomic_write


@pytest.fixture(params=["nameless", "named"], autouse=True)
def _both_kinds_of_temporary_file(request, monkeypatch):
    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)


@pytest.mark.parametrize(
    ("fault", "seen"),
    [
        (OSError(errno.ENOSPC, "No space left"), InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_write_leaves_the_old_file_alone(tmp_path, fault, seen):
    def write():
        with atomic_write(tmp_path / "a") as stream:
            stream.write(b"new")
            raise fault

    (tmp_path / "a").write_bytes(b"old")
    with pytest.raises(seen):
        write()
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a": b"old"}


def test_replacing_keeps_permissions_and_links(tmp_path):
    (tmp_path / "a").touch(0o600)
    (tmp_path / "link").symlink_to("a")
    with atomic_write(tmp_path / "link") as stream:
        stream.write(b"new")
    assert (tmp_path / "a").read_bytes() == b"new"
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o600
    assert len(list(tmp_path.iterdir())) == 2
