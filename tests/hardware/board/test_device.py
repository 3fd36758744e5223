"""BoardDevice against the real firmware, on a stepped clock."""

import random
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from benchmarks.board import onset_errors, spoil
from benchmarks.board_rig import WAVEFORMS, Rig
from pulsegate.hardware.board.protocol import Cause
from pulsegate.hardware.device import Bounds, Ended, Fault, Started

PLAIN = WAVEFORMS["biphasic"]
LONG = replace(PLAIN, frequency=100.0, count=1000)


def armed(rig, output="current"):
    device = rig.device(output)
    device.arm(rig.link.now())
    assert rig.poll(device, 0.01) == []
    return device


def schedule(rig, device, stimulus=PLAIN, ahead=0.02, id="a"):
    device.schedule(id, stimulus, rig.link.now() + ahead, rig.link.now())
    return rig.link.now() + ahead


def pulses_given(rig):
    return int((rig.edges()[1] < 0).sum())


def cut(rig):
    rig.link.to_board = rig.link.to_host = lambda data: b""


def mend(rig):
    rig.link.to_board = rig.link.to_host = bytes


def test_a_train_is_reported_as_it_was_really_played(rig):
    device = armed(rig, "rhs2116")
    target = schedule(rig, device, replace(PLAIN, amplitude=513e-6), ahead=device.lead)
    started, ended = rig.poll(device, 0.05)
    assert started.stimulus == replace(PLAIN, amplitude=510e-6)
    assert started.onset == pytest.approx(target, abs=1e-5)
    assert rig.link.host_time(rig.edges()[0][0]) == pytest.approx(target, abs=5e-5)
    assert ended == Ended("a", pytest.approx(target + PLAIN.length(), abs=2e-5), 12)


@pytest.mark.parametrize(("drift", "seed"), [(100e-6, 0), (-100e-6, 1)])
def test_onsets_are_within_a_millisecond_through_drift_and_jitter(drift, seed):
    errors, reported, missed = onset_errors(drift, 0.02, seed, seconds=25)
    assert missed == 0
    assert max(np.abs(errors).max(), np.abs(reported).max()) < 1e-3


def test_late_cancelled_and_cut_trains_each_end_once_with_their_reason(rig):
    device = armed(rig)
    schedule(rig, device, ahead=0.001, id="late")
    schedule(rig, device, ahead=20, id="waiting")
    schedule(rig, device, LONG, id="running")
    reports = rig.poll(device, 0.045)
    for id in ("waiting", "running", "unknown"):
        device.cancel(id, "my reason", rig.link.now())
    ends = [(r.id, r.pulses, r.reason) for r in reports + rig.poll(device, 0.05) if isinstance(r, Ended)]
    assert ends == [("late", 0, Cause.LATE.text), ("waiting", 0, "my reason"), ("running", 3, "my reason")]
    assert pulses_given(rig) == 3


def test_only_polling_keeps_the_board_armed(rig):
    device = armed(rig)
    schedule(rig, device, LONG)
    rig.poll(device, 0.5)
    assert 0 < device.next_poll() - rig.link.now() < 0.05
    rig.link.run(1)
    _, fault = rig.poll(device, 0.5)
    assert fault == Fault(Cause.HOST_QUIET.text)
    assert pulses_given(rig) in (68, 69)
    assert not rig.board.status.armed


def test_a_failed_arm_is_a_fault_and_the_operator_may_try_again(rig):
    device = rig.device()
    rig.link.turn(stop=1)
    device.arm(rig.link.now())
    assert rig.poll(device, 0.05) == [Fault(f"can't arm: {Cause.BUTTON.text}")]
    rig.link.turn(stop=0)
    schedule(rig, device)
    assert [report.pulses for report in rig.poll(device, 0.5)] == [0]
    device.arm(rig.link.now())
    schedule(rig, device)
    assert rig.poll(device, 0.05)[-1].pulses == pulses_given(rig) == 12


def test_the_graphs_limits_reach_the_firmware_also_when_tightened(rig):
    device = armed(rig)
    device.limit(Bounds(amplitude=0.4e-3))
    schedule(rig, device)
    assert [report.reason for report in rig.poll(device, 0.05)] == [Cause.LIMIT.text]


def test_a_lost_stop_is_sent_again(rig):
    device = armed(rig)
    cut(rig)
    device.disarm(rig.link.now())
    mend(rig)
    rig.poll(device, 0.1)
    assert (rig.board.status.armed, rig.board.status.trips) == (False, 0)


def test_after_a_loss_of_the_link_the_log_tells_the_truth_and_the_board_stays_disarmed(rig):
    device = armed(rig)
    schedule(rig, device, LONG, ahead=0.05)
    rig.poll(device, 0.01)
    cut(rig)
    (fault,) = rig.poll(device, 1)
    assert "stopped answering" in fault.reason
    device.arm(rig.link.now())
    assert "can't arm" in rig.poll(device, 0)[0].reason
    mend(rig)
    _, ended = rig.poll(device, 1)
    assert (ended.pulses, ended.reason) == (pulses_given(rig), Cause.HOST_QUIET.text)
    assert rig.board.ready
    assert not rig.board.status.armed


@pytest.mark.parametrize("mishap", [cut, lambda rig: rig.link.order("reset")], ids=["cut", "reset"])
def test_with_no_report_the_dose_is_counted_from_above(rig, mishap):
    device = armed(rig)
    schedule(rig, device, LONG)
    schedule(rig, device, ahead=20, id="far off")
    reports = rig.poll(device, 0.1)
    mishap(rig)
    reports += rig.poll(device, 3)
    running, far_off = (report for report in reports if isinstance(report, Ended))
    assert pulses_given(rig) <= running.pulses < 100
    assert "unconfirmed" in running.reason
    assert far_off.pulses == 0
    assert sum(isinstance(report, Fault) for report in reports) == 1
    assert device.next_poll() is None


def test_it_does_not_stimulate_blindly_if_the_links_thread_has_died(rig):
    device = armed(rig)
    rig.link.open(Mock())
    assert rig.poll(device, 1.1) == [Fault("the board's replies are not being read")]
    assert rig.pin("armed")[-1][1] == 0


def test_after_a_restart_it_is_set_up_again_and_can_be_armed(rig):
    device = armed(rig, "rhs2116")
    rig.link.order("reset")
    assert rig.poll(device, 1) == [Fault("the board has restarted")]
    device.arm(rig.link.now())
    target = schedule(rig, device)
    assert rig.poll(device, 0.05)[-1].pulses == 12
    assert rig.link.host_time(rig.edges()[0][0]) == pytest.approx(target, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_on_a_bad_link_every_train_ends_once_and_the_reports_are_what_was_delivered(seed):
    dice, reports, targets = random.Random(seed), [], {}
    with Rig(jitter=0.005, seed=seed) as rig:
        device = armed(rig)
        rig.link.to_board = rig.link.to_host = lambda frame: spoil(frame, dice) if dice.random() < 0.04 else frame
        for id in map(str, range(150)):
            device.arm(rig.link.now())
            targets[id] = schedule(rig, device, ahead=0.03, id=id)
            reports += rig.poll(device, dice.uniform(0, 0.06))
            if dice.random() < 0.4:
                device.cancel(id, "changed my mind", rig.link.now())
            reports += rig.poll(device, 0.06)
        mend(rig)
        reports += rig.poll(device, 0.5)
        ends = [report for report in reports if isinstance(report, Ended)]
        assert sorted(end.id for end in ends) == sorted(targets)
        assert 500 < sum(end.pulses for end in ends) == pulses_given(rig)
    starts = {report.id: report.onset for report in reports if isinstance(report, Started)}
    assert starts == pytest.approx({end.id: targets[end.id] for end in ends if end.pulses}, abs=1e-3)
