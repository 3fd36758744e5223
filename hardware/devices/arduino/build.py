"""Builds the Arduino's firmware with avr-gcc: the system's, or the one that the Arduino IDE installs."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from pulsegate import firmware
from pulsegate.hardware.errors import DeviceError

SKETCH = Path(firmware.__file__).parent / "pulsegate_arduino"
# As the IDE compiles it, so that both make the same program.
FLAGS = ("-mmcu=atmega328p", "-DF_CPU=16000000L", "-std=gnu11", "-Os", "-flto", "-Wl,--gc-sections", "-Wall", "-Wextra")
_IDE_FOLDERS = ("~/.arduino15", "~/Library/Arduino15", "~/AppData/Local/Arduino15")


def find_tool(name: str) -> str:
    pattern = "packages/arduino/tools/avr-gcc/*/bin"
    bundled = [
        path for folder in _IDE_FOLDERS for path in sorted(Path(folder).expanduser().glob(pattern), reverse=True)
    ]
    if tool := shutil.which(name, path=os.pathsep.join([os.environ.get("PATH", ""), *map(str, bundled)])):
        return tool
    raise DeviceError(
        f"building for an Arduino needs {name}. Install the Arduino IDE and its AVR boards, or run"
        " `sudo apt install gcc-avr avr-libc`. Or name a folder, to get the sketch for the IDE"
    )


def image(suffix: str, sketch: Path = SKETCH) -> bytes:
    """The contents of a .hex, a .bin or an .elf file."""
    with tempfile.TemporaryDirectory() as scratch:
        _run(scratch, "avr-gcc", *FLAGS, *map(str, sorted(sketch.resolve().glob("*.c"))), "-o", "image.elf")
        if suffix != ".elf":
            form = "ihex" if suffix == ".hex" else "binary"
            _run(scratch, "avr-objcopy", "-O", form, "-R", ".eeprom", "image.elf", f"image{suffix}")
        return Path(scratch, f"image{suffix}").read_bytes()


def _run(folder: str, tool: str, *arguments: str) -> None:
    result = subprocess.run([find_tool(tool), *arguments], cwd=folder, capture_output=True, text=True, errors="replace")
    if result.returncode:
        raise DeviceError(f"the firmware did not compile. Is avr-libc installed?\n{result.stderr.strip()[-3000:]}")
