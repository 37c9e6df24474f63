"""Compile the kernel into the package. ``python hatch_build.py`` does it in a checkout."""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).parent
TARGET = ROOT / "src" / "fairtwin" / "_engines" / "kernel"
# No -ffast-math, ever: the error bounds rely on IEEE arithmetic, infinities and NaN.
FLAGS = ["-std=gnu11", "-O3", "-fno-math-errno", "-fvisibility=hidden", "-fPIC", "-shared", "-Wall"]


def system_compiler() -> list[str] | None:
    """Return GCC or Clang, if the machine has one."""
    for name in (os.environ.get("CC", ""), "cc", "gcc", "clang"):
        if name and shutil.which(shlex.split(name)[0]):
            return shlex.split(name)
    return None


def variants(zig: bool) -> dict[str, list[str]]:
    """Return the flags for each family of processors. The package picks one when it runs."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return {"portable": []}
    levels = {"portable": "x86-64", "avx2": "x86-64-v3", "avx512": "x86-64-v4"}
    return {
        name: [f"-march={level.replace('-', '_') if zig else level}"]
        for name, level in levels.items()
    }


def compile_kernel() -> list[Path]:
    """Build every variant, and return the libraries."""
    found = system_compiler()
    compiler = found or [sys.executable, "-m", "ziglang", "cc"]
    sources = [f"-I{ROOT / 'kernel'}", *sorted(map(str, (ROOT / "kernel").rglob("*.c")))]

    def build(name: str, flags: list[str]) -> Path:
        library, draft = TARGET / f"kernel-{name}.so", TARGET / f"draft-{name}.so"
        subprocess.run([*compiler, *FLAGS, *flags, *sources, "-o", draft, "-lm"], check=True)
        return draft.replace(library)

    wanted = variants(zig=found is None)
    with ThreadPoolExecutor() as threads:
        return list(threads.map(build, wanted, wanted.values()))


class KernelHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """Where there is no compiler, fetch one as a Python package."""
        return [] if system_compiler() else ["ziglang>=0.13"]

    def initialize(self, version: str, build_data: dict) -> None:
        libraries = compile_kernel()
        build_data["artifacts"] += [library.relative_to(ROOT).as_posix() for library in libraries]
        build_data["pure_python"] = False
        # The kernel is loaded through ctypes, so one wheel serves every version of Python.
        system = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["tag"] = f"py3-none-{system}"


if __name__ == "__main__":
    compile_kernel()
