import os
import stat

import pandas as pd
import pytest

import rca_shapley as rca
from rca_shapley.output import csv_text, inert, write_figure, write_text


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "page.html"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(rca.RcaError, match=r"page\.html: No space left"):
        write_text(path, "new")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("name", "reason"), [("", "is a folder"), ("no/x.html", "no folder")])
def test_a_bad_place_is_named(tmp_path, name, reason):
    with pytest.raises(rca.RcaError, match=reason):
        write_text(tmp_path / name, "text")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and modes")
def test_a_link_and_a_mode_survive(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    write_text(link, "电信")
    assert link.is_symlink()
    assert real.read_bytes() == "电信".encode()
    assert stat.S_IMODE(real.stat().st_mode) == 0o600


@pytest.mark.skipif(os.name != "posix", reason="needs named pipes")
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_text(pipe, "text")
    assert os.read(reader, 10) == b"text"
    os.close(reader)


def test_a_figure_takes_its_format_from_its_name(berkeley, tmp_path):
    figure = berkeley.plot().figure
    write_figure(tmp_path / "plot.png", figure)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(rca.RcaError, match="Did you mean 'png'"):
        write_figure(tmp_path / "plot.pgn", figure)


@pytest.mark.parametrize("cell", ["=1+1", "+a", "-2+3", "@SUM(A1)", "\tx", " =1", "-1\n=2", "＝1"])
def test_formulas_become_text(cell):
    assert inert(cell) == f"'{cell}"


@pytest.mark.parametrize("cell", [-1.5, "-1.5", "-2e-05", "+3", "a=b", "", None])
def test_numbers_and_plain_text_are_left_alone(cell):
    assert inert(cell) == cell


def test_a_carriage_return_cannot_start_a_row():
    table = pd.DataFrame({"name": ["a\r=cmd()", 'b"\r\n'], "x": [-1, 2]})
    assert csv_text(table) == 'name,x\n"a\r=cmd()",-1\n"b""\r\n",2\n'
