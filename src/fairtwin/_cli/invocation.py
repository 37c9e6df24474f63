"""Writing a command so that it runs when it is pasted into the user's shell."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

# These launchers may put the command on the PATH for one run only.
_LAUNCHER_VARIABLES = ("UV", "MAKELEVEL")


def command_line(*arguments: object) -> str:
    """Return the line that runs this installation of fairtwin with ``arguments``."""
    words = [*_program(), *map(str, arguments)]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _program() -> list[str]:
    ours = shutil.which("fairtwin", path=sysconfig.get_path("scripts"))
    if ours is None:
        return [sys.executable, "-m", "fairtwin"]
    found = shutil.which("fairtwin")
    launched = any(name in os.environ for name in _LAUNCHER_VARIABLES)
    return ["fairtwin" if found and Path(found).samefile(ours) and not launched else ours]
