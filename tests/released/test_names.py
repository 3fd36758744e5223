"""The names that a release has made public keep working."""

from importlib import import_module

import pytest

import pulsegate
from pulsegate.nodes import BUILT_IN
from pulsegate.pipeline.graph.catalogue import load_class

EXPORTS = """Channel Context Current Event EventPort Fraction Frequency Node SettingError Signal SignalPort SignalSpec
Time Train Voltage feed"""
NODES = {
    "acquisition": """file:File lsl:Lsl subject:Subject board:Board serial_source:Serial polar:Polar madrid:Madrid
        ble_heart_rate:BleHeartRate ucla:Ucla turin:Turin""",
    "filtering": "filter:Filter artifact:Artifact",
    "detection": """qrs:Qrs pulse:Pulse breath:Breath quality:Quality p_wave:PWave heart_rate:HeartRate evoked:Evoked
        spectrum:Spectrum features:Features decoder:Decoder""",
    "decision": """cardiac_gate:CardiacGate breath_gate:BreathGate protocol:Protocol rate_control:RateControl
        threshold_gate:ThresholdGate""",
    "stimulation": "stimulator:Stimulator",
    "recording": "recorder:Recorder",
    "viewer": "viewer:Viewer",
}


def test_every_export_is_there():
    assert set(EXPORTS.split()) <= set(pulsegate.__all__)
    assert all(getattr(pulsegate, name) for name in pulsegate.__all__)
    assert import_module("pulsegate.nodes.train").Train is pulsegate.Train


@pytest.mark.parametrize("place", [f"{stage}.{node}" for stage, nodes in NODES.items() for node in nodes.split()])
def test_a_built_in_node_keeps_its_import_path(place):
    module, name = place.split(":")
    reference = BUILT_IN[module.split(".")[1].removesuffix("_source")]
    assert getattr(import_module(f"pulsegate.nodes.{module}"), name) is load_class(reference)
