"""`pulsegate doctor`: why a run, a window or a device might not work on this machine. It opens no device."""

from collections.abc import Iterator
from itertools import chain

from pulsegate.cli.doctor.finding import Finding
from pulsegate.cli.doctor.lsl import check_lsl
from pulsegate.cli.doctor.machine import check_bluetooth, check_qt, check_serial
from pulsegate.cli.doctor.timing import check_adapters, check_power, check_timers
from pulsegate.cli.stream_list import Search, harmless


def checkup(search: Search) -> Iterator[Finding]:
    return chain(
        check_lsl(search),
        check_timers(),
        check_power(),
        check_qt(),
        check_serial(),
        check_adapters(),
        check_bluetooth(),
    )


def print_checkup(search: Search) -> bool:
    """Whether nothing failed."""
    sound = True
    for finding in checkup(search):
        print(f"{finding.verdict:<6}{finding.subject:<11}{harmless(finding.text)}", flush=True)
        sound &= finding.verdict != "fail"
    return sound
