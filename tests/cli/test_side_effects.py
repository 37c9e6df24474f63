"""A run leaves the caller's warnings, plot settings, file modes and lines of output alone."""

import os
import stat
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from fairtwin._base.files import write_bytes, writing
from fairtwin._base.muting import muted
from fairtwin._example import DATA, MODEL, SPEC


def overlapping(context, meanwhile):
    """Enter the context in two threads, and leave it in the same order, if it lets them."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        with context():
            first_in.set()
            second_in.wait(0.3)
        first_out.set()

    def second():
        first_in.wait()
        with context():
            second_in.set()
            first_out.wait()
            meanwhile()

    with ThreadPoolExecutor(2) as pool:
        for job in [pool.submit(first), pool.submit(second)]:
            job.result()


def test_muting_holds_for_one_thread_and_leaves_the_filters_as_they_were():
    def warn():
        warnings.warn("a library's", stacklevel=1)
        with ThreadPoolExecutor(1) as other:
            assert isinstance(other.submit(warnings.warn, "mine").exception(), UserWarning)

    warnings.simplefilter("error")
    before = list(warnings.filters)
    overlapping(muted, warn)
    assert warnings.filters == before


def test_threads_leave_the_plot_settings_as_they_were():
    import matplotlib as mpl

    from fairtwin._presentation.report.canvas import plotting

    with mpl.rc_context({"font.size": 33}):
        seen = []
        overlapping(plotting, lambda: seen.append(mpl.rcParams["font.size"]))
        assert (seen, mpl.rcParams["font.size"]) == ([10], 33)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX modes")
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o400])
def test_a_file_that_is_written_again_keeps_its_mode(tmp_path, mode):
    path, usual = tmp_path / "out.csv", tmp_path / "usual"
    write_bytes(path, b"old")
    usual.touch()
    assert path.stat().st_mode == usual.stat().st_mode
    path.chmod(mode)
    os.utime(path, (0, 0))
    with writing(path) as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == 0o600
    assert stat.S_IMODE(path.stat().st_mode) == mode
    assert path.stat().st_mtime > 0


@pytest.mark.parametrize(
    "command",
    [
        ("check", "--data", "rows.csv"),
        ("check", "--margin", 2),
        ("check", "--where", "sex\nFORGED=Male\nFORGED"),
        ("worst", "--timeout", 0.3),
        ("measure", "--timeout", 0.5),
        ("audit", "rows.csv"),
    ],
    ids=str,
)
def test_a_line_break_in_a_name_a_value_or_a_label_starts_no_line(
    cli, tmp_path, monkeypatch, command
):
    spec, rows = SPEC.read_text(), DATA.read_text()
    for word in "sex", "Male", "approved":
        spec = spec.replace(f'"{word}"', f'"{word}\\nFORGED"')
        rows = rows.replace(f",{word},", f',"{word}\nFORGED",')
    monkeypatch.chdir(tmp_path)
    (tmp_path / "spec.toml").write_text(spec)
    (tmp_path / "rows.csv").write_text(rows)
    run = cli(command[0], MODEL, *command[1:], "--spec", "spec.toml")
    assert "sex\\nFORGED" in run.out + run.err
    assert not any(line.strip().startswith("FORGED") for line in (run.out + run.err).splitlines())
