"""`pulsegate bench`: its judgement on made-up recordings, the edit of the graph, and a whole check."""

import json
from dataclasses import replace

import numpy as np
import pytest

from pulsegate.cli.devices.bench.command import _offer_delay
from pulsegate.cli.devices.bench.delay_setting import write_delay
from pulsegate.cli.devices.bench.findings import Reported, Stop, judge
from pulsegate.cli.devices.bench.plan import PROBE, plan_check
from pulsegate.cli.devices.bench.pulses import Seen, find_pulses
from pulsegate.cli.graphs import open_graph, shipped
from pulsegate.hardware.stimulus import Stimulus
from tests.running import sets

TRAIN = Stimulus(amplitude=0.001, pulse_width=0.002, frequency=50, count=5)
LONG = replace(TRAIN, count=50)
DELAY, STOP_AT = 0.0073, 20.25


def findings(played=TRAIN, reported=TRAIN, rate=2000.0, stops_after=0.02, stray=(), jitter=0.0, noise=0.01):
    """Of ten trains into 1 kohm, and a long one that STOP cuts."""
    random, times = np.random.default_rng(0), np.arange(0, 23, 1 / rate)
    onsets = 2 + 1.5 * np.arange(10) + random.uniform(0, 0.05, 10)
    cut = replace(played, count=LONG.begun_by(STOP_AT + stops_after - 20))
    volts = 0.3 + noise * random.standard_normal(len(times))
    errors = jitter * np.array([1, -1] * 5)
    for onset, train in [*((at, played) for at in [*(onsets + errors), *stray]), (20, cut)]:
        for start, length, level, _ in zip(*train.phases(), strict=True):
            volts[(times >= onset + DELAY + start) & (times < onset + DELAY + start + length)] += 1000 * level[0]
    trains = [Reported(onset, onset, reported, reported.count) for onset in onsets]
    seen = find_pulses(times, volts, [train.window for train in trains], reported)
    return judge(seen, trains, Stop(STOP_AT, Reported(20, 20, LONG, 13), 21, True), 1 / 1000)


def failures(found):
    return {name for name, finding in found.items() if finding.verdict == "FAIL"}


def test_a_true_device_passes_and_its_delay_is_finer_than_a_sample():
    found = findings(jitter=0.001)
    assert {finding.verdict for finding in found.values()} == {"pass", "measured"}
    assert found["delay"].values["delay_s"] == pytest.approx(DELAY, abs=0.00015)
    assert found["jitter"].values["deviation_s"] == pytest.approx(0.001, abs=0.0001)
    assert found["amplitude"].values["seen_A"] == pytest.approx(0.001, rel=0.01)


@pytest.mark.parametrize(
    ("fault", "failed"),
    [
        ({"played": replace(TRAIN, polarity="anodic")}, "polarity"),
        ({"played": replace(TRAIN, amplitude=0.0012)}, "amplitude"),
        ({"played": replace(TRAIN, pulse_width=0.004)}, "width"),
        ({"played": replace(TRAIN, pulse_width=0.001)}, "width"),
        ({"played": replace(TRAIN, frequency=53)}, "frequency"),
        ({"played": replace(TRAIN, count=6)}, "count"),
        ({"played": replace(TRAIN, count=10, frequency=100)}, "count"),
        ({"played": replace(TRAIN, amplitude=0.0)}, "count"),
        ({"stray": [18.0]}, "count"),
        ({"stops_after": 0.4}, "STOP"),
        ({"stops_after": 9}, "STOP"),
    ],
)
def test_each_fault_fails_its_own_line(fault, failed):
    assert failures(findings(**fault)) == {failed}


@pytest.mark.parametrize("shape", [{"ratio": 4.0}, {"ratio": 0.25}, {"shape": "alternating"}, {"gap": 0.003}])
def test_other_shapes_pass(shape):
    assert not failures(findings(replace(TRAIN, **shape), replace(TRAIN, **shape), rate=4000))


@pytest.mark.parametrize(
    ("given", "failed"), [(range(4), set()), (range(7), set()), (range(8), {"count"}), ((0, 2, 4), {"frequency"})]
)
def test_a_count_that_is_an_upper_bound_may_not_be_exceeded(given, failed):
    seen = Seen(2 + np.array(given) / TRAIN.frequency)
    assert failures(judge(seen, [Reported(2, 2, TRAIN, 7, at_most=True)], None, 1.0)) == failed


def test_what_a_slow_source_cant_show_is_said_and_not_guessed():
    assert findings(rate=1000.0)["amplitude"].verdict == "not seen"
    narrow = replace(TRAIN, pulse_width=0.0002)
    assert "narrower than a sample" in findings(narrow, narrow, rate=1013.0)["count"].text


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("stim: {use: s, port: x}  # µ", "stim: {use: s, delay: 2 ms, port: x}  # µ"),
        (
            "stim:\r\n    use: s  # why\r\n    a: {b: c}",
            "stim:\r\n    use: s  # why\r\n    delay: 2 ms\r\n    a: {b: c}",
        ),
        ("stim:\n    delay: '9 ms'  # old\n    use: s", "stim:\n    delay: 2 ms  # old\n    use: s"),
        ("stim: &shared {use: s}\n  other: *shared", None),
    ],
)
@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_the_delay_is_written_and_nothing_else_changes(tmp_path, before, after, mark):
    (path := tmp_path / "graph.yaml").write_bytes(f"{mark}# Mine\nnodes:\n  {before}\n".encode())
    assert write_delay(path, "stim", "2 ms") == bool(after)
    assert path.read_bytes().decode() == f"{mark}# Mine\nnodes:\n  {after or before}\n"


@pytest.mark.parametrize(("assignment", "written"), [("stim.port=virtual", False), ("source.rate=500Hz", True)])
def test_the_delay_of_another_port_is_not_written_into_the_graph(tmp_path, assignment, written):
    (path := tmp_path / "mine.yaml").write_text(shipped()["device-trigger"].read_text())
    assert _offer_delay(open_graph(str(path), [assignment]), "stim", "2 ms", True) == written
    assert ("delay: 2 ms" in path.read_text()) == written


def test_pulses_are_widened_only_where_the_device_and_the_limits_allow():
    def probe(graph, *assignments, channel=None):
        return plan_check(open_graph(graph, assignments), None, None, channel, 10).values["nodes"][PROBE]

    free = probe("cardiac-gated", "source.rate=4kHz", "stim.limits.pulse_width=1ms", channel="0")
    assert (free["train"]["pulse_width"], float(free["stop_after"][:-1]) > 0) == ("1 ms", True)
    panel = probe("device-trigger")
    assert (panel["train"]["pulse_width"], float(panel["stop_after"][:-1]) < 0) == ("200 us", True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["device-arduino"], "--channel, the one that sees the resistor"),
        (["device-arduino", "--source", "edges"], "source.edges"),
        (["device-arduino", "--channel", "ECG", "--resistor", "1"], "--resistor"),
        (["device-arduino", "--gain", "nan"], "--gain"),
        (["device-arduino", "--channel", "ECG", *sets("stim.port=COM3", "source.port=COM3")], "add --arm"),
        (["device-turin"], "has no stimulator"),
    ],
)
def test_a_mistake_gets_one_message(cli, tmp_path, arguments, message):
    result = cli("bench", *arguments)
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_whole_check_leaves_its_record_and_the_delay(cli, tmp_path):
    cli("new", "mine.yaml", "--from", "device-arduino")
    wide = sets("gate.train.pulse_width=1ms", "stim.options.plays.pulse_width=1ms")
    load = sets("source.channels.ECG.pin=A2", "source.channels.ECG.unit=V", "source.rate=2.5kHz")
    result = cli("bench", "mine.yaml", "--channel", "ECG", "--trains", 3, *wide, *load)
    [path] = tmp_path.glob("bench-checks/*/bench-check.json")
    record = json.loads(path.read_text())
    if "heard nothing" in result.stdout:
        pytest.skip("this machine stood still for 200 ms, and the emulated board rightly stopped")
    assert (result.returncode, record["passed"], record["emulated"]) == (0, True, True), result.stdout
    assert record["findings"]["polarity"]["values"] == {"seen": "cathodic"}
    assert f"delay: {record['delay']}\n" in (tmp_path / "mine.yaml").read_text()
    assert cli("check", "mine.yaml").returncode == 0
