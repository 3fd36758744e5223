import pytest

from pulsegate.cli.doctor.timing import judge_adapter, judge_timers, linux_savings


@pytest.mark.parametrize(
    ("lateness", "verdict", "words"),
    [
        ([0.0001] * 99 + [0.004], "ok", "0.10 ms late, and at worst 4.0 ms"),
        ([0.0136] * 100, "warn", "13.60 ms late"),
        ([0.0001] * 99 + [0.05], "warn", "at worst 50.0 ms"),
    ],
)
def test_coarse_or_stalling_timers_are_warned_of(lateness, verdict, words):
    finding = judge_timers(lateness)
    assert (finding.verdict, words in finding.text) == (verdict, True)


def test_an_adapter_is_warned_of_unless_its_timer_is_known_to_be_short():
    assert [judge_adapter("COM3", held).verdict for held in (1, 16, None)] == ["ok", "warn", "warn"]
    assert "back for 16 ms" in judge_adapter("COM3", 16).text


def test_a_battery_and_a_saving_profile_are_found(tmp_path):
    assert list(linux_savings(tmp_path)) == []
    for name, text in {
        "class/power_supply/BAT0/status": "Discharging",
        "firmware/acpi/platform_profile": "low-power",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert list(linux_savings(tmp_path)) == ["runs on its battery", "is in a power-saving mode"]
