"""Run a command, and write its exit status, times and peak memory to a JSON file.

This is a process of its own because Linux starts a child's peak memory at its parent's.
"""

import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path


def main(figures: str, patience: str, *command: str) -> None:
    start = time.perf_counter()
    child = subprocess.Popen(command)
    watchdog = threading.Timer(float(patience), child.kill)
    watchdog.daemon = True
    watchdog.start()
    _, status, usage = os.wait4(child.pid, 0)
    measured = {
        "status": os.waitstatus_to_exitcode(status),
        "wall": time.perf_counter() - start,
        "cpu": usage.ru_utime + usage.ru_stime,
        "megabytes": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6,
    }
    Path(figures).write_text(json.dumps(measured))


if __name__ == "__main__":
    main(*sys.argv[1:])
