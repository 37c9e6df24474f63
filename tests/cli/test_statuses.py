"""The exit status means what it says, whatever happens to the streams and the files."""

import os
import shlex
import subprocess
import sys

import pytest

from fairtwin._base.files import write_bytes, writing
from fairtwin._example import DATA, MODEL, SPEC
from fairtwin._readers.tables.writer import write_csv

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and a shell")

CHECK = ("check", MODEL, "--spec", SPEC, "--workers=1")
WRITERS = [
    (*CHECK, "--certificate"),
    (*CHECK, "--checkpoint"),
    ("audit", MODEL, DATA, "--spec", SPEC, "--output"),
    ("measure", MODEL, "--spec", SPEC, "--witnesses=1", "--output"),
    ("report", MODEL, "--spec", SPEC, "--output"),
    ("init", MODEL, DATA, "--output"),
    ("repair", MODEL, DATA, "--spec", SPEC, "--label=approved", "--output"),
]


def shell(arguments, redirection, **options):
    line = shlex.join([sys.executable, "-m", "fairtwin", *map(str, arguments)])
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run(f"exec {line} {redirection}", shell=True, text=True, **options)


@pytest.mark.parametrize(
    ("arguments", "redirection"),
    [(CHECK, ">/dev/full"), (CHECK, ">&-"), (["--help"], ">/dev/full")],
)
def test_an_unusable_standard_output_is_one_line_and_status_2(arguments, redirection):
    run = shell(arguments, redirection)
    assert (run.returncode, run.stderr.count("\n")) == (2, 1)
    assert "cannot write to standard output" in run.stderr


@pytest.mark.parametrize("redirection", ["2>/dev/full", "2>&-"])
def test_an_unusable_standard_error_changes_no_status(redirection):
    bad = shell(["check", "--nonsense"], redirection)
    assert (bad.returncode, bad.stdout) == (2, "")
    assert shell([*CHECK, "--margin=1"], redirection).returncode == 0
    assert shell(["--version"], f">/dev/full {redirection}").returncode == 2


def test_a_reader_that_left_gets_silence():
    reader, writer = os.pipe()
    os.close(reader)
    run = shell(["--version"], "", stdout=writer)
    os.close(writer)
    assert (run.returncode, run.stderr) == (141, "")


@pytest.fixture(params=["loop.h5", "loop.h5/inside.h5", "x" * 300 + ".h5"], ids=len)
def unusable(request, tmp_path):
    (tmp_path / "loop.h5").symlink_to("loop.h5")
    return tmp_path / request.param


@pytest.mark.parametrize("command", WRITERS, ids=lambda command: command[0] + command[-1])
def test_an_output_that_leads_nowhere(cli, command, unusable):
    run = cli(*command, unusable)
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert str(unusable) in run.err


def test_an_input_that_leads_nowhere(cli, unusable, tmp_path):
    files = [MODEL, DATA, SPEC]
    for index in range(len(files)):
        model, data, spec = (unusable if i == index else file for i, file in enumerate(files))
        run = cli("audit", model, data, "--spec", spec, "--output", tmp_path / "out.csv")
        assert (run.status, run.err.count("\n")) == (2, 1)
        assert str(unusable) in run.err


def test_the_longest_name_can_be_written(tmp_path):
    path = tmp_path / ("語" * 85)
    write_bytes(path, b"x")
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("joined", [False, True])
def test_a_name_cannot_steer_the_terminal_or_add_lines(cli, joined):
    name = "a\x1b[2J\r\nb.toml"
    run = cli("check", MODEL, *([f"--spec={name}"] if joined else ["--spec", name]))
    assert run.err.startswith("fairtwin: a\\x1b[2J\\r\\nb.toml: there is no such")


def test_control_characters_in_cells_are_escaped(tmp_path):
    write_csv(tmp_path / "t.csv", ["a\x1b[2J"], [["b\x00\x9b\rc"], ["d\te\r\nf"]])
    expected = b'a\\x1b[2J\r\nb\\x00\\x9b\\rc\r\n"d\te\r\nf"\r\n'
    assert (tmp_path / "t.csv").read_bytes() == expected


def test_a_killed_runs_draft_is_cleared_and_a_running_ones_is_not(tmp_path):
    path = tmp_path / "out[1].csv"
    killed = "import os, sys\nfrom fairtwin._base.files import writing\n"
    killed += "with writing(sys.argv[1]): os._exit(0)"
    subprocess.run([sys.executable, "-c", killed, path], check=True)
    (stale,) = tmp_path.iterdir()
    others = {tmp_path / name for name in (".out[1].csv.mine.part", ".other.0123abcd.part")}
    for other in others:
        other.touch()
    with writing(path) as file:
        assert not stale.exists()
        write_bytes(path, b"meanwhile")
        file.write(b"last")
    assert set(tmp_path.iterdir()) == {path, *others}
    assert path.read_bytes() == b"last"
