import os

import pytest

from lieopt.files.paths import replacing

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


def write(path, then=lambda: None):
    with replacing(path) as file:
        file.write(b"new")
        file.flush()
        then()


def interrupt():
    raise KeyboardInterrupt


def test_an_interrupted_write_leaves_the_old_file_and_no_other(tmp_path):
    (tmp_path / "old").write_text("old")
    for name in "old", "absent":
        with pytest.raises(KeyboardInterrupt):
            write(tmp_path / name, interrupt)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old": "old"}


def test_an_error_names_a_missing_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match="missing"):
        write(tmp_path / "missing" / "out.txt")


@posix
def test_links_and_permissions_stay(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    write(link)
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)


@posix
def test_a_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(pipe)
        assert (reader.read(), pipe.is_fifo()) == (b"new", True)
