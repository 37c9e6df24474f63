"""Which compiler and variants the build chooses."""

import importlib
import sys

import pytest

pytest.importorskip("hatchling")
hatch_build = importlib.import_module("hatch_build")


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in compiler is a shell script")
def test_an_old_gcc_skips_the_variants_that_it_does_not_know(tmp_path, monkeypatch, capsys):
    compiler = tmp_path / "gcc-9"
    compiler.write_text('#!/bin/sh\ncase "$1" in -march=x86-64-v*) exit 1;; esac\n')
    compiler.chmod(0o755)
    monkeypatch.setenv("CC", str(compiler))
    monkeypatch.setattr(hatch_build, "platform_tag", lambda: "linux_x86_64")
    assert hatch_build.commands() == {"portable": [str(compiler), "-march=x86-64"]}
    assert "too old for the faster avx2 kernel" in capsys.readouterr().err


def test_windows_uses_zig_even_beside_gcc(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("CC", sys.executable)
        patch.setattr(hatch_build.sysconfig, "get_platform", lambda: "win-amd64")
        patch.setattr(sys, "platform", "win32")
        commands = hatch_build.commands()
    assert list(commands) == ["portable", "avx2", "avx512"]
    assert all({"ziglang", "x86_64-windows-gnu"} <= set(line) for line in commands.values())


def test_an_unknown_platform_is_refused_with_the_known_ones(monkeypatch):
    monkeypatch.setenv("FAIRTWIN_PLATFORM", "linux")
    with pytest.raises(SystemExit, match="manylinux_2_17_aarch64"):
        hatch_build.platform_tag()
