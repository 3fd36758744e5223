"""The doctor's checks of what makes a stimulus late: coarse timers, a USB adapter's latency, and power saving."""

import ctypes
import re
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pulsegate.cli.doctor.finding import Finding
from pulsegate.pipeline.system.timers import sharpen_timers

_WAITS, _WAIT_SECONDS = 100, 0.002
_USUAL_SECONDS, _WORST_SECONDS = 0.002, 0.02  # a device that the host times drops a train that is later than the last
_FTDI = 0x0403
_WINDOWS_POWER_SAVER = "a1841308-3541-4fab-bc81-f71556f20b4a"


def check_timers() -> Iterator[Finding]:
    """With the kind of wait that a node's timer uses."""
    sharpen_timers()
    never, lateness = threading.Event(), []
    for _ in range(_WAITS):
        began = time.perf_counter()
        never.wait(_WAIT_SECONDS)
        lateness.append(max(time.perf_counter() - began - _WAIT_SECONDS, 0.0))
    yield judge_timers(lateness)


def judge_timers(lateness: list[float]) -> Finding:
    usual, worst = statistics.median(lateness), max(lateness)
    text = f"a wait ends {1000 * usual:.2f} ms late, and at worst {1000 * worst:.1f} ms in {len(lateness)} tries"
    if usual <= _USUAL_SECONDS and worst <= _WORST_SECONDS:
        return Finding("ok", "timers", text)
    remedy = "Close other programs and turn power saving off, or use a stimulator with its own timer"
    return Finding("warn", "timers", f"{text}, and so will a train that the host times. {remedy}")


def check_adapters() -> Iterator[Finding]:
    """An FTDI adapter holds received bytes back for 16 ms by default. Only on Linux can a program shorten that."""
    from serial.tools import list_ports

    ports = [] if sys.platform == "linux" else list_ports.comports()
    return (judge_adapter(port.device, _latency_timers().get(port.device)) for port in ports if port.vid == _FTDI)


def judge_adapter(port: str, milliseconds: int | None) -> Finding:
    if milliseconds is not None and milliseconds <= 2:
        return Finding("ok", "serial", f"{port}'s latency timer is {milliseconds} ms")
    remedy = "Allow for it in the source's `delay`, or use a board with a USB port of its own"
    if sys.platform == "win32":
        remedy = "In Device Manager, set Port Settings > Advanced > Latency Timer to 1"
    held = "probably 16" if milliseconds is None else milliseconds
    return Finding("warn", "serial", f"{port} is an FTDI adapter that holds data back for {held} ms. {remedy}")


def _latency_timers() -> dict[str, int]:
    """By port, as FTDI's Windows driver keeps them."""
    timers: dict[str, int] = {}
    if sys.platform == "win32":
        import winreg

        with (
            suppress(OSError),
            winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, r"SYSTEM\CurrentControlSet\Enum\FTDIBUS") as bus,
        ):
            for index in range(winreg.QueryInfoKey(bus)[0]):
                path = rf"{winreg.EnumKey(bus, index)}\0000\Device Parameters"
                with suppress(OSError), winreg.OpenKey(bus, path) as key:
                    timers[winreg.QueryValueEx(key, "PortName")[0]] = winreg.QueryValueEx(key, "LatencyTimer")[0]
    return timers


def check_power() -> Iterator[Finding]:
    savings = {"win32": _windows_savings, "darwin": _macos_savings}.get(sys.platform, linux_savings)()
    if found := ", and ".join(savings):
        remedy = "Plug it in, and choose a power mode for performance"
        yield Finding("warn", "power", f"the computer {found}, which slows it and its USB ports. {remedy}")
    else:
        yield Finding("ok", "power", "no power saving was found")


def linux_savings(system: Path = Path("/sys")) -> Iterator[str]:
    def says(pattern: str, *words: str) -> bool:
        with suppress(OSError):
            return any(path.read_text().strip() in words for path in system.glob(pattern))
        return False

    if says("class/power_supply/BAT*/status", "Discharging"):
        yield "runs on its battery"
    if says("firmware/acpi/platform_profile", "low-power", "quiet") or says(
        "devices/system/cpu/cpu0/cpufreq/energy_performance_preference", "power"
    ):
        yield "is in a power-saving mode"


def _windows_savings() -> Iterator[str]:
    status = (ctypes.c_ubyte * 12)()  # SYSTEM_POWER_STATUS: the mains, two bytes on the battery, the battery saver
    if sys.platform == "win32" and ctypes.WinDLL("kernel32").GetSystemPowerStatus(status) and status[0] == 0:
        yield "runs on its battery"
    if status[3] == 1 or _WINDOWS_POWER_SAVER in _printed_by("powercfg", "/getactivescheme"):
        yield "is in a power-saving mode"


def _macos_savings() -> Iterator[str]:
    if "'Battery Power'" in _printed_by("pmset", "-g", "batt"):
        yield "runs on its battery"
    if re.search(r"lowpowermode\s+1", _printed_by("pmset", "-g")):
        yield "is in a power-saving mode"


def _printed_by(*command: str) -> str:
    try:
        return subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        return ""
