import pytest

from pulsegate import Train
from pulsegate.nodes.stimulation.guard import Ledger, breaches, loosened
from pulsegate.nodes.stimulation.limits import Limits

BASE = {"amplitude": "1 mA", "pulse_width": "200 us", "frequency": "100 Hz", "duration": "100 ms"}
MONO = {"shape": "monophasic"}


def texts(limits, **changes):
    return [breach.text for breach in breaches(Train(**BASE | changes).stimulus, Limits(**limits))]


@pytest.mark.parametrize(
    ("limit", "enough", "too_little", "others", "changes", "text"),
    [
        ("amplitude", "1 mA", "0.99 mA", {}, {}, "amplitude 1 mA is over the limit of 990 uA"),
        ("amplitude", "1 mA", "0.99 mA", {}, {"polarity": "anodic"}, "1 mA"),
        ("amplitude", "4 mA", "3 mA", {}, {"ratio": 0.25}, "4 mA"),
        ("amplitude", "2 V", "2 A", {}, {"amplitude": "2 V"}, "2 V can't be held to a limit of 2 A"),
        ("pulse_width", "800 us", "799 us", {}, {"ratio": 4}, "800 us"),
        ("pulse_width", "1 ms", "0.9 ms", {}, {"random": {"pulse_width": ["0.1 ms", "1 ms"]}}, "1 ms"),
        ("frequency", "100 Hz", "99 Hz", {}, {}, "100 Hz"),
        ("frequency", "500 Hz", "499 Hz", {}, {"random": {"period": ["2 ms", "1 s"]}}, "500 Hz"),
        ("frequency", "1 kHz", "999 Hz", {}, {"burst": {"pulses": 3, "period": "21 ms"}}, "1 kHz"),
        ("train_length", "90.4 ms", "90 ms", {}, {}, "90.4 ms"),
        ("charge_per_phase", "200 nC", "199 nC", {}, {}, "200 nC"),
        ("charge_per_phase", "400 nC", "399 nC", {"impedance": "1 kohm"}, {"amplitude": "2 V"}, "400 nC"),
        ("charge_density", "20 uC/cm2", "19 uC/cm2", {"electrode_area": "1 mm2"}, {}, "20 uC/cm2"),
        ("shannon_k", 0.61, 0.6, {"electrode_area": "1 mm2"}, {}, "0.60"),
        ("net_charge", "2 uC", "1.9 uC", {"allow_unbalanced": True}, MONO, "2 uC"),
        ("net_charge", "200 nC", "100 nC", {"allow_unbalanced": True}, {"shape": "alternating"}, "200 nC"),
        ("duty_cycle", "10 %", "9 %", {"duty_window": "1 s"}, {}, "9.04 %"),
        ("total_charge", "2 uC", "1.9 uC", {}, {}, "2 uC"),
        ("allow_unbalanced", True, False, {}, MONO, "leave charge on the electrode"),
    ],
)
def test_each_limit_passes_at_its_value_and_refuses_beyond(limit, enough, too_little, others, changes, text):
    assert texts({limit: enough, **others}, **changes) == []
    (breach,) = texts({limit: too_little, **others}, **changes)
    assert text in breach


def test_an_electrode_area_alone_brings_shannons_limit():
    assert texts({"electrode_area": "0.01 mm2"}) == ["shannon k 2.60 is over the limit of 1.85"]


def test_a_charge_limit_cannot_be_dodged_with_a_voltage():
    assert "unknown without" in texts({"total_charge": "1 C"}, amplitude="1 V")[0]


@pytest.mark.parametrize(
    ("limits", "too_soon", "soon_enough"),
    [({}, 1.09, 1.091), ({"frequency": "100 Hz"}, 1.099, 1.1), ({"duty_cycle": "10 %", "duty_window": "1 s"}, 1.98, 2)],
)
def test_rules_that_span_trains_hold_in_either_order(limits, too_soon, soon_enough):
    ledger, stimulus, limits = Ledger(), Train(**BASE).stimulus, Limits(**limits)
    ledger.book("a", stimulus, 1.0, limits)
    for onset, passes in ((too_soon, False), (2 - too_soon, False), (soon_enough, True), (2 - soon_enough, True)):
        assert (not list(ledger.breaches(stimulus, onset, limits))) == passes


def test_the_dose_counts_what_was_given_for_the_whole_run():
    ledger, stimulus, limits = Ledger(), Train(**BASE).stimulus, Limits(total_charge="5 uC")
    for number, pulses in enumerate([None, 5, 0]):
        ledger.book(str(number), stimulus, number, limits)
        ledger.book(str(number), stimulus, number, limits, pulses)
    ledger.settle(1000, limits)
    assert ledger.dose == pytest.approx(3e-6)
    assert not list(ledger.breaches(stimulus, 1001, limits))
    ledger.book("last", stimulus, 1001, limits)
    assert [breach.limit for breach in ledger.breaches(stimulus, 1002, limits)] == ["total_charge"]


def test_a_restart_resets_neither_dose_nor_duty_cycle():
    limits = Limits(total_charge="1 C", duty_cycle="50 %")
    for dose, breached in ((None, ["total_charge"]), (1.0, ["total_charge"]), (0.5, [])):
        ledger = Ledger()
        ledger.resume(100, dose)
        found = ledger.breaches(Train(**BASE).stimulus, 101, limits)
        assert [breach.limit for breach in found] == ["duty_cycle", *breached]


@pytest.mark.parametrize(
    ("changes", "every", "passed"),
    [
        ({"pulses": 1}, 0.01, 101),
        ({"pulses": 1, "frequency": "2 kHz"}, 0.1, 11),
        ({"pulses": 2}, 0.02, 50),
        ({"pulses": 1}, 0.8, 900),  # once a heartbeat is no train
    ],
)
def test_short_trains_in_a_row_count_as_one_for_the_duty_cycle(changes, every, passed):
    ledger, stimulus = Ledger(), Train(**BASE | changes).stimulus
    limits, count = Limits(duty_cycle="10.01 %", duty_window="10 s"), 0
    while count < 900 and not list(ledger.breaches(stimulus, count * every, limits)):
        ledger.settle(count * every, limits)
        ledger.book(str(count), stimulus, count * every, limits)
        count += 1
    assert count == passed


def test_a_triphasic_voltage_is_bounded_between_its_electrodes_and_by_the_worst_load():
    """The worst load with 1 kohm between any two electrodes has none of it at the leading one."""
    stimulus = Train(**BASE | {"amplitude": "1 V", "shape": "triphasic"}).stimulus
    _, durations, volts, _ = stimulus.phases()
    between = (volts.max(axis=1) - volts.min(axis=1)).max()
    charges = [sum(abs(phase[abs(phase).argmax()] - other) / 1000 for other in phase) for phase in volts] * durations
    for limit, value, unit in (
        ("amplitude", between, "V"),
        ("charge_per_phase", charges.max(), "C"),
        ("total_charge", charges.sum(), "C"),
    ):
        for share, passes in ((1, True), (0.99, False)):
            limits = Limits(impedance="1 kohm", **{limit: f"{value * share} {unit}"})
            assert (not list(breaches(stimulus, limits))) == passes, limit


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"amplitude": "0.5 mA", "frequency": "1 Hz", "shannon_k": 1.5}, None),
        ({"amplitude": "2 mA"}, "amplitude"),
        ({"amplitude": None}, "amplitude"),
        ({"amplitude": "0.1 mV"}, "amplitude"),
        ({"shannon_k": 2.0}, "shannon_k"),
        ({"electrode_area": "9 mm2"}, "electrode_area"),
        ({"allow_unbalanced": True}, "allow_unbalanced"),
    ],
)
def test_limits_can_only_be_tightened(change, name):
    written = {"amplitude": "1 mA", "electrode_area": "1 mm2"}
    assert loosened(Limits(**written), Limits(**written | change)) == name
