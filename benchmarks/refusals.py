"""Time and memory that the commands take on files at and past the limits. The targets are 2 s and 500 MB a refusal.

python -m benchmarks.refusals [MEGABYTES of the long line, by default 200]
"""

import gzip
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from itertools import chain, repeat
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.running import COMMAND
from pulsegate.formats.limits import MOST_COLUMNS


def timed_rows(start: float, count: int) -> Iterator[str]:
    return (f"{start + i / 1000:.3f},{i % 7}\n" for i in range(count))


def files(megabytes: int) -> dict[str, Iterable[str]]:
    def long_line(ahead: int) -> Iterable[str]:
        return ["time (s),ECG\n", *timed_rows(0, ahead), *repeat("7" * 10**6, megabytes), "\n", *timed_rows(99, 9)]

    return {
        "long line.csv": long_line(3),
        "long line further down.csv": long_line(50_000),
        "long line.csv.gz": long_line(3),
        "100,000 columns.csv": repeat("0.5," * 99_999 + "1\n", 50),
        "jump of 1e9 s.csv": ["time (s),ECG\n", *timed_rows(0, 4000), *timed_rows(1e9, 1000)],
        "jump in 2 million rows.csv": chain(["time (s),ECG\n"], timed_rows(0, 10**6), timed_rows(1e9, 10**6)),
        "no numbers.txt": repeat("a line of words\n" * 62_500, megabytes),
        "blank lines.txt": repeat("\n" * 10**6, megabytes),
        "most columns allowed.csv": ["fs: 100 Hz\n", *repeat("0.5," * (MOST_COLUMNS - 1) + "1\n", 50)],
    }


def measure(*arguments: object) -> str:
    start = time.perf_counter()
    command = [*COMMAND, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        message = process.stderr.read() if process.stderr else ""
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    megabytes = usage.ru_maxrss * (1e-6 if sys.platform == "darwin" else 1024e-6)
    seconds = f"{time.perf_counter() - start:.1f} s ({usage.ru_utime + usage.ru_stime:.1f} s of CPU)"
    return f"exit {process.returncode}, {seconds}, {megabytes:.0f} MB {message.strip()[:150]}"


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        for name, parts in files(int(sys.argv[1]) if sys.argv[1:] else 200).items():
            path = Path(folder, name)
            with gzip.open(path, "wt", 1) if path.suffix == ".gz" else path.open("w") as file:
                file.writelines(parts)
            for command in ("info", "beats", "analyze", "export")[: 1 if "allowed" in name else None]:
                out = [] if command == "info" else ["--out", Path(folder, "out")]
                print(f"{name}, {command}: {measure(command, path, *out)}".replace(f"{folder}{os.sep}", ""))
            path.unlink()
