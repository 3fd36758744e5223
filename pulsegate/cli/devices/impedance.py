"""`pulsegate impedance`."""

import cmath
import json
import math
import re
import statistics
from contextlib import closing
from decimal import Decimal
from typing import Any, get_args

import numpy as np

from pulsegate.cli.devices.arguments import above_zero, one_of
from pulsegate.hardware.board.impedance import FREQUENCY, Impedance, ImpedanceMeter, IntanName
from pulsegate.hardware.board.ports import connect
from pulsegate.hardware.board.protocol import Chip
from pulsegate.hardware.board.recording import channel_count
from pulsegate.pipeline.errors import UserError
from pulsegate.pipeline.quantities import RESISTANCE, Dimension

FORMAT_VERSION = 1
CAPACITANCE = Dimension("a capacitance", "12 pF", {"pF": Decimal("1e-12"), "nF": Decimal("1e-9")})
_MEANINGS = {"over range": "over range: open, or a broken lead", "under the noise": "under the noise: a short"}


def check_electrodes(
    port: str, chip: str | None, channels: str | None, lowest: str, highest: str, parasitic: str | None, as_json: bool
) -> bool:
    """Returns whether all are good."""
    good = above_zero("--min", lowest, RESISTANCE.parse), above_zero("--max", highest, RESISTANCE.parse)
    if good[0] >= good[1]:
        raise UserError(f"--min ({lowest}) must be below --max ({highest})")
    farads = None if parasitic is None else above_zero("--parasitic", parasitic, CAPACITANCE.parse)
    wanted = get_args(IntanName) if chip is None else [one_of("--chip", chip, get_args(IntanName))]
    with closing(connect(port)) as board:
        name = next((name for name in wanted if Chip[name.upper()] in board.capabilities.chips), None)
        if name is None:
            raise UserError(f"no {' or '.join(wanted).upper()} answers on the board. Check its wiring")
        numbers, meter, rows = _channels(channels, channel_count(name)), ImpedanceMeter(board, name, farads), []
        if not as_json:
            print(f"{name.upper()} at {FREQUENCY:g} Hz. Good is {_ohms(good[0])} to {_ohms(good[1])}")
            print(f"{'channel':>7}  {'magnitude':>10}  {'spread':>7}  {'phase':>7}  {'capacitor':>9}  verdict")
        for number in numbers:
            rows.append(_row(meter.measure(number), *good))
            if not as_json:
                print(_line(rows[-1]), flush=True)
    summary = _summary(rows)
    if as_json:
        head = {"format_version": FORMAT_VERSION, "chip": name, "frequency_Hz": FREQUENCY}
        print(json.dumps({**head, **summary, "channels": rows}, indent=2))
    else:
        middle = summary["median_ohm"]
        figures = f". Median {_ohms(middle)}, interquartile range {_ohms(summary['iqr_ohm'])}" if middle else ""
        print(f"{summary['good']} of {len(rows)} are good{figures}")
    return bool(summary["good"] == len(rows))


def _channels(text: str | None, count: int) -> list[int]:
    numbers: list[int] = []
    for part in (f"0-{count - 1}" if text is None else text).split(","):
        match = re.fullmatch(r"(\d{1,3})(?:-(\d{1,3}))?", part.strip(), re.ASCII)
        if not match or not int(match[1]) <= int(match[2] or match[1]) < count:
            raise UserError(f"--channels: '{part}' is no channel from 0 to {count - 1}. Write them as in 0,8-11")
        numbers += range(int(match[1]), int(match[2] or match[1]) + 1)
    return list(dict.fromkeys(numbers))


def _row(result: Impedance, lowest: float, highest: float) -> dict[str, Any]:
    row = {"channel": result.channel, **dict.fromkeys(("magnitude_ohm", "spread_ohm", "phase_deg", "capacitor_pF"))}
    if result.value is None:
        return row | {"verdict": result.problem}
    magnitude, phase = cmath.polar(result.value)
    return row | {
        "magnitude_ohm": round(magnitude, 1),
        "spread_ohm": round(result.spread, 1),
        "phase_deg": round(math.degrees(phase), 1) + 0.0,
        "capacitor_pF": round(result.capacitor * 1e12, 1),
        "verdict": "too low" if magnitude < lowest else "too high" if magnitude > highest else "good",
    }


def _summary(rows: list[dict[str, Any]]) -> dict[str, Any]:
    sizes = [row["magnitude_ohm"] for row in rows if row["magnitude_ohm"] is not None]
    return {
        "good": sum(row["verdict"] == "good" for row in rows),
        "median_ohm": statistics.median(sizes) if sizes else None,
        "iqr_ohm": round(float(np.subtract(*np.percentile(sizes, [75, 25]))), 1) if sizes else None,
    }


def _ohms(value: float) -> str:
    return RESISTANCE.show(float(f"{value:.3g}"))


def _line(row: dict[str, Any]) -> str:
    if (magnitude := row["magnitude_ohm"]) is None:
        return f"{row['channel']:>7}  {'':39}  {_MEANINGS[row['verdict']]}"
    return (
        f"{row['channel']:>7}  {_ohms(magnitude):>10}  {100 * row['spread_ohm'] / magnitude:>5.1f} %"
        f"  {row['phase_deg']:>6.1f}°  {row['capacitor_pF']:>6g} pF  {row['verdict']}"
    )
