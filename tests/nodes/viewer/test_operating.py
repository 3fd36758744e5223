import pytest
from PySide6 import QtWidgets
from PySide6.QtCore import Qt

from pulsegate.nodes.viewer import guide
from pulsegate.nodes.viewer.feed import LiveFeed
from pulsegate.pipeline.graph.model import STATUS
from pulsegate.pipeline.streams import Event


def title(console):
    return console.banner.title.text()


def test_stop_acts_on_the_press_and_disarms_without_ending_the_run(scene, qtbot):
    console = scene()
    qtbot.mousePress(console.banner.stop_button, Qt.MouseButton.LeftButton)
    console.until(lambda: console.names)
    assert console.asked == [("disarm", {"action": "disarm"})]
    qtbot.mouseRelease(console.banner.stop_button, Qt.MouseButton.LeftButton)


@pytest.mark.parametrize("place", ["note", "menu", "dialog"])
def test_escape_stops_whatever_has_the_focus(scene, qtbot, place):
    console = scene()
    widget = console.window.sidebar.note
    if place == "menu":
        (widget := console.window.scope.channel_menu).popup(console.window.pos())
    elif place == "dialog":
        (widget := QtWidgets.QDialog(console.window, modal=True)).show()
    qtbot.keyClick(widget, Qt.Key.Key_Escape)
    console.until(lambda: "disarm" in console.names)
    assert QtWidgets.QApplication.activePopupWidget() is None
    widget.close()


def test_a_click_on_stop_counts_although_a_menu_is_open(scene, qtbot):
    console = scene()
    menu, button = console.window.scope.channel_menu, console.banner.stop_button
    menu.popup(console.window.pos())
    qtbot.mousePress(
        menu, Qt.MouseButton.LeftButton, pos=menu.mapFromGlobal(button.mapToGlobal(button.rect().center()))
    )
    console.until(lambda: "disarm" in console.names)


def test_stop_does_not_wait_for_a_slow_request(scene):
    console = scene()
    came, _ = console.hold_back("note")
    console.window.requests.send("note", text="slow")
    console.until(came.is_set)
    console.click(console.banner.stop_button)
    console.until(lambda: console.names == ["disarm"])


def test_an_arm_that_stop_has_overtaken_is_undone(scene):
    console = scene()
    came, release = console.hold_back("arm")
    console.window.requests.send("act", action="arm")
    console.until(came.is_set)
    console.click(console.banner.stop_button)
    console.until(lambda: console.names == ["disarm"])
    release.set()
    console.settle()
    assert console.names == ["disarm", "arm", "disarm"]


def test_an_arm_that_is_still_waiting_is_dropped_by_stop(scene):
    console = scene()
    _, release = console.hold_back("note")
    console.window.requests.send("note", text="slow")
    console.window.requests.send("act", action="arm")
    console.click(console.banner.stop_button)
    release.set()
    console.settle()
    assert "arm" not in console.names


def test_a_stop_that_fails_is_said_and_the_banner_stays_armed(scene):
    console = scene()
    console.state("armed")
    console.refusals["disarm"] = "the run does not answer"
    console.click(console.banner.stop_button)
    console.until(console.window.complaint.isVisible)
    assert console.window.complaint.text() == "STOP was not confirmed: the run does not answer"
    assert title(console) == "ARMED"


def test_arming_takes_two_clicks_in_two_places_and_says_what_it_starts(scene, qtbot):
    console = scene()
    console.state("disarmed")
    console.settle()
    steps, confirmation = console.steps, console.steps.arm_confirmation
    console.click(steps.arm_button)
    console.click(steps.arm_button)
    for key in (Qt.Key.Key_Space, Qt.Key.Key_Return):
        qtbot.keyClick(console.window.focusWidget() or console.window, key)
    console.settle()
    assert "arm" not in console.names
    assert "500 uA, 200 us, 100 Hz, 100 ms" in confirmation.question.text()
    assert "Calibration has not passed" in confirmation.question.text()
    console.click(confirmation.yes)
    console.settle()
    assert console.names[-1] == "arm"
    assert title(console) == "DISARMED", "only the stimulator's own word changes the banner"


@pytest.mark.parametrize("cause", ["stop", "settings", "silence"])
def test_the_question_to_arm_is_withdrawn(scene, cause):
    console = scene()
    console.state("disarmed")
    console.settle()
    console.click(console.steps.arm_button)
    if cause == "stop":
        console.click(console.banner.stop_button)
    elif cause == "settings":
        console.window.requests.send("set", assignments=["gate.train.amplitude=2 mA"])
        console.send("_run", "set", 0, node="gate", assignments=["gate.train.amplitude=2 mA"])
    console.at(5, status=cause != "silence")
    console.settle()
    assert not console.steps.arm_confirmation.isVisible()


def test_closing_the_window_disarms(scene):
    console = scene()
    console.state("armed")
    console.window.close()
    console.window.requests.close()
    assert console.names == ["disarm"]


def test_notes_ids_and_finish_reach_the_run(scene, qtbot):
    console = scene()
    qtbot.keyClicks(console.window.sidebar.note, "cuff <b>moved")
    qtbot.keyClick(console.window.sidebar.note, Qt.Key.Key_Return)
    qtbot.keyClicks(console.steps.subject, "S01 ")
    console.click(console.steps.finish_button)
    console.click(console.steps.finish_confirmation.yes)
    console.settle()
    console.until(lambda: "disarm" in console.names)
    assert [request for request in console.asked if request[0] != "disarm"] == [
        ("note", {"text": "cuff <b>moved"}),
        ("identify", {"subject": "S01", "experiment": ""}),
        ("finish", {"open_report": True}),
    ]


def test_a_note_that_is_refused_is_given_back(scene, qtbot):
    console = scene()
    console.refusals["note"], note = "the run is ending", console.window.sidebar.note
    qtbot.keyClicks(note, "worth keeping")
    qtbot.keyClick(note, Qt.Key.Key_Return)
    console.settle()
    assert note.text() == "worth keeping" and "the run is ending" in console.window.complaint.text()


def test_a_manual_protocol_gets_a_button_that_works_only_when_armed(scene):
    console = scene("mouse-vns", ["protocol.trigger=manual"])
    console.settle()
    assert not console.steps.trigger_button.isEnabled()
    console.state("armed")
    console.click(console.steps.trigger_button)
    console.settle()
    assert console.names == ["trigger"]


def test_a_console_that_only_watches_has_no_controls(scene):
    console = scene(control=False)
    console.state("disarmed")
    buttons = console.window.findChildren(QtWidgets.QPushButton)
    assert [b for b in buttons if b.isVisible() and b.isEnabled()] == [console.window.scope.channels_button]
    assert "Watching only" in console.banner.stop_button.text()


def test_silence_is_not_shown_as_the_last_state(scene):
    console = scene()
    console.state("disarmed")
    console.at(4, status=False)
    assert title(console) == "NO CONTACT" and not console.steps.arm_button.isVisible()
    console.window.beneath.setCurrentIndex(1)
    console.window.refresh()
    assert not console.window.graph.current
    console.at(5)
    assert title(console) == "DISARMED"


def test_the_status_serves_a_late_joiner_but_never_hides_a_newer_arming(scene):
    console = scene()
    assert title(console) == "UNKNOWN"
    console.status.nodes["stim"].status = {"state": "disarmed", "stimuli": 41}
    console.at(1)
    assert (title(console), console.banner.figures["stimuli"].text()) == ("DISARMED", "41")
    console.state("armed")
    console.at(10)
    assert title(console) == "ARMED"


def test_a_missed_arming_is_made_up_for_by_the_status(scene):
    console = scene()
    console.state("disarmed")
    console.status.nodes["stim"].status = {"state": "armed"}
    console.at(1)
    assert title(console) == "DISARMED"
    console.at(5)
    assert title(console) == "ARMED"


def test_a_stimulator_whose_streams_were_not_found_is_not_taken_for_none():
    feed = LiveFeed("test", {STATUS.name: STATUS})
    stimulator = {"use": "stimulator", "feeders": [], "state": "running", "status": {"state": "armed"}}
    feed.put(STATUS.name, Event("status", 1, 1, {"nodes": {"stim": stimulator}}), 1)
    feed.catch_up()
    assert guide.headline(feed, 1).title == "ARMED"


def test_holds_faults_crashes_and_the_end_are_named(scene):
    console = scene()
    console.send("stim.log", "hold", 0, reason="no beats for 2 s")
    console.state("armed")
    assert (title(console), console.banner.detail.text()) == ("ARMED", "Held: no beats for 2 s.")
    console.state("fault", "the link was lost")
    assert (title(console), console.banner.detail.text()) == ("FAULT", "stim: the link was lost.")
    console.send("_run", "crashed", 1, node="stim", reason="killed")
    console.at(1)
    assert title(console) == "STIMULATOR DOWN"
    console.send("_run", "ended", 2, reason="the duration is over")
    console.at(9, status=False)
    assert title(console) == "RUN ENDED"


def test_the_steps_follow_the_signal_and_the_calibration(scene):
    console = scene()
    check, calibration = console.steps.check, console.steps.calibration
    console.send("gate.log", "calibration", 0, state="started", duration=20)
    console.at(5)
    assert (check.text.text(), calibration.text.text()) == ("Looking for beats.", "Keep the subject still. 15 s left.")
    for time in range(15, 22):
        console.send("beats", "beat", time)
        console.send("quality", "quality", time, good=False, reason="clipping")
    console.send("gate.log", "calibration", 20, state="failed", reason="the signal is poor (clipping)")
    console.at(21)
    assert (check.state, calibration.state) == ("problem", "problem")
    assert "clipping" in check.text.text() and "the signal is poor (clipping)" in calibration.text.text()
    console.click(console.steps.calibrate_button)
    console.send("quality", "quality", 21.5, good=True)
    console.send("gate.log", "calibration", 22, state="passed", cycle=1.0)
    console.at(22)
    console.settle()
    assert (check.state, calibration.state, console.names) == ("done", "done", ["calibrate"])
    console.at(30, signal=False)
    assert "No samples come from source" in check.text.text()
    assert console.banner.figures["bpm"].text() == "–"


def test_the_question_to_arm_names_the_strongest_condition(scene):
    console = scene("mouse-vns", ["protocol.conditions={a: {amplitude: 1 mA}, b: {amplitude: 90 uA}, c: {}}"])
    console.state("disarmed")
    console.settle()
    console.click(console.steps.arm_button)
    assert "protocol: 90 uA to 1 mA, 500 us, 20 Hz" in console.steps.arm_confirmation.question.text()
