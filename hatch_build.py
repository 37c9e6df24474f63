"""Compile the kernel into the package. ``python hatch_build.py`` does it in a checkout.

Setting ``FAIRTWIN_PLATFORM`` to a key of ``PLATFORMS`` builds a wheel for that platform, with zig.
"""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).parent
PACKAGE = "fairtwin/_engines/kernel"
# No -ffast-math, ever: the error bounds rely on IEEE arithmetic, infinities and NaN.
FLAGS = ["-std=gnu11", "-O3", "-fno-math-errno", "-fvisibility=hidden", "-fPIC", "-shared", "-Wall"]
#: Each wheel's platform tag, and zig's name for it. Both state the oldest system that it runs on.
PLATFORMS = {
    "manylinux_2_17_x86_64": "x86_64-linux-gnu.2.17",
    "manylinux_2_17_aarch64": "aarch64-linux-gnu.2.17",
    "macosx_11_0_x86_64": "x86_64-macos.11.0",
    "macosx_11_0_arm64": "aarch64-macos.11.0",
    "win_amd64": "x86_64-windows-gnu",
    "win_arm64": "aarch64-windows-gnu",
}
#: On x86-64 the package picks one of these when it runs.
LEVELS = {"portable": "x86-64", "avx2": "x86-64-v3", "avx512": "x86-64-v4"}


def platform_tag() -> str:
    if wanted := os.environ.get("FAIRTWIN_PLATFORM"):
        if wanted not in PLATFORMS:
            sys.exit(f"FAIRTWIN_PLATFORM is {wanted!r}. Choose one of {', '.join(PLATFORMS)}.")
        return wanted
    if sys.platform == "darwin":
        # Python's own tag may name both kinds of Mac, or a minor release that pip does not know.
        major, minor = [*platform.mac_ver()[0].split("."), "0"][:2]
        return f"macosx_{major}_{minor if major == '10' else 0}_{platform.machine()}"
    return sysconfig.get_platform().replace("-", "_").replace(".", "_")


def system_compiler() -> list[str] | None:
    """Return GCC or Clang, or ``None`` where zig is to be used.

    On Windows, GCC misaligns vectors on the stack, and Clang may lack a C library.
    """
    if os.environ.get("FAIRTWIN_PLATFORM") or sys.platform == "win32":
        return None
    for name in (os.environ.get("CC", ""), "cc", "gcc", "clang"):
        if name and shutil.which(shlex.split(name)[0]):
            return shlex.split(name)
    return None


def commands() -> dict[str, list[str]]:
    """Return the compiler and its flags for each variant that it can build."""
    tag, found = platform_tag(), system_compiler()
    x86 = tag.endswith(("x86_64", "amd64"))
    if found is None:
        zig = [sys.executable, "-m", "ziglang", "cc", "-s"]
        zig += ["-target", PLATFORMS[tag]] if tag in PLATFORMS else []
        levels = LEVELS if x86 else {"portable": "baseline"}
        return {name: [*zig, f"-mcpu={level.replace('-', '_')}"] for name, level in levels.items()}
    if not x86:
        return {"portable": found}
    chosen = {}
    for name, level in LEVELS.items():
        command = [*found, f"-march={level}"]
        probe = subprocess.run([*command, "-E", "-x", "c", os.devnull], capture_output=True)
        # GCC knows the levels from version 11 on.
        if probe.returncode == 0 or name == "portable":
            chosen[name] = command
        else:
            print(f"{found[0]} is too old for the faster {name} kernel; skipped.", file=sys.stderr)
    return chosen


def compile_kernel(folder: Path) -> list[Path]:
    """Build the variants in an empty folder, and return the libraries."""
    sources = [f"-I{ROOT / 'kernel'}", *sorted(map(str, (ROOT / "kernel").rglob("*.c")))]

    def build(name: str, command: list[str]) -> Path:
        library = folder / f"kernel-{name}.so"
        subprocess.run([*command, *FLAGS, *sources, "-o", library, "-lm"], check=True)
        return library

    wanted = commands()
    with ThreadPoolExecutor() as threads:
        return list(threads.map(build, wanted, wanted.values()))


def compile_in_place() -> None:
    """Replace the checkout's libraries, leaving none that was built from older sources."""
    target = ROOT / "src" / PACKAGE
    with tempfile.TemporaryDirectory(dir=target) as scratch:
        libraries = compile_kernel(Path(scratch))
        for old in target.glob("*.so"):
            old.unlink()
        for library in libraries:
            library.replace(target / library.name)


class KernelHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """Where there is no compiler, fetch one as a Python package."""
        return [] if system_compiler() else ["ziglang>=0.13"]

    def initialize(self, version: str, build_data: dict) -> None:
        # The kernel is loaded through ctypes, so one wheel serves every version of Python.
        build_data.update(pure_python=False, tag=f"py3-none-{platform_tag()}")
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":
            compile_in_place()
        else:
            libraries = compile_kernel(Path(self._scratch.name))
            build_data["force_include"] |= {str(x): f"{PACKAGE}/{x.name}" for x in libraries}

    def finalize(self, version: str, build_data: dict, artifact_path: str) -> None:
        self._scratch.cleanup()


if __name__ == "__main__":
    compile_in_place()
