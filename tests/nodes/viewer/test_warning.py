"""How the console warns: the kind of run, the guards, a ramp, and a rhythm alarm."""

import wave

import pytest

from pulsegate.nodes.viewer.sound import Siren

REAL = ["stim.device=board", "stim.port=/dev/ttyACM0", "bench_test=true"]


def test_a_simulation_a_bench_test_and_a_real_run_each_look_different(scene):
    simulated, bench, real = scene(), scene(sets=REAL), scene(sets=REAL)
    real.status.bench_test = False
    for console in (simulated, bench, real):
        console.at(1)
        console.state("armed")
    words = [console.window.ribbon.text.partition(":")[0] for console in (simulated, bench, real)]
    assert words == ["SIMULATION", "BENCH TEST", "REAL STIMULATION"]
    assert simulated.banner.colours != real.banner.colours


def test_the_guards_are_listed_before_arming(scene):
    console = scene(sets=REAL)
    console.state("disarmed")
    absent, active = console.steps.absent_guards, console.steps.active_guards
    assert (absent.isVisible(), active.isVisible()) == (True, True)
    assert ("a signal from the subject itself" in absent.text(), "amplitude limit" in active.text()) == (True, True)


def test_a_device_that_asks_for_a_look_at_its_panel_cannot_be_armed_before(scene):
    console = scene()
    console.status.nodes["stim"].status = {"to_confirm": "check that it shows 2 mA"}
    console.at(1)
    console.state("disarmed")
    console.settle()
    assert (console.steps.arming.text.text(), console.steps.arm_button.isVisible()) == (
        "Check that it shows 2 mA.",
        False,
    )
    console.click(console.steps.confirm_button)
    console.until(lambda: "confirm" in console.names)


def test_a_large_step_is_ramped_unless_the_operator_takes_it_at_once(scene):
    console = scene(sets=REAL)
    console.settle()
    sidebar = console.window.sidebar
    sidebar.tabs.setCurrentIndex(1)
    console.until(lambda: sidebar.settings and sidebar.settings.isVisible())
    panel = sidebar.settings
    panel.editors["train", "amplitude"].textEdited.emit("1.5 mA")
    console.click(panel.apply_button)
    console.until(panel.step_button.isVisible)
    assert "ramps it in" in panel.message.text()
    console.click(panel.step_button)
    console.settle()
    assert [fields.get("confirm") for name, fields in console.asked if name == "set"] == [None, True]


def test_an_alarm_keeps_its_strip_and_sounds_until_it_is_silenced(scene, monkeypatch):
    sounds = []
    monkeypatch.setattr(Siren, "sound", lambda _: sounds.append(console.now))
    console = scene()
    console.at(20)
    console.send("stim.log", "alarm", 20, alarm="pause", reason="no beats for 2 s", start=12, end=20)
    console.send("stim.log", "hold", 20, reason="alarm: no beats for 2 s")
    console.state("disarmed", "alarm: no beats for 2 s")
    strip = console.window.alarm
    assert (console.banner.title.text(), strip.heading.text()) == ("ALARM", "Alarm at 0:20: No beats for 2 s.")
    for now in (21, 23, 24):
        console.at(now)
    console.click(strip.silence_button)
    console.at(700)
    times, _ = strip.plot.plotItem.items[0].getData()
    assert (times[0], times[-1]) == pytest.approx((-8, 2), abs=0.02)
    assert (sounds, strip.isVisible()) == ([20, 23], True)
    console.click(strip.close_button)
    console.send("stim.log", "alarm", 700, alarm="fast", reason="too fast", start=695, end=700)
    console.at(701)
    assert (sounds[-1], strip.isVisible()) == (701, True)


def test_the_sound_is_a_file_that_a_player_can_read(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    siren = Siren()
    with wave.open(str(siren.file)) as file:
        assert 0.5 < file.getnframes() / file.getframerate() < 2
        assert any(file.readframes(4000))
