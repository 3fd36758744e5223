"""The built-in nodes, by the name that a graph's `use:` gives them. Each is imported only when it is used."""

BUILT_IN = {
    name: f"{__name__}.{place}"
    for name, place in {
        "file": "acquisition.file:File",
        "lsl": "acquisition.lsl:Lsl",
        "subject": "acquisition.subject:Subject",
        "board": "acquisition.board:Board",
        "arduino": "acquisition.arduino:Arduino",
        "serial": "acquisition.serial_source:Serial",
        "polar": "acquisition.polar:Polar",
        "ble_heart_rate": "acquisition.ble_heart_rate:BleHeartRate",
        "madrid": "acquisition.madrid:Madrid",
        "ucla": "acquisition.ucla:Ucla",
        "turin": "acquisition.turin:Turin",
        "filter": "filtering.filter:Filter",
        "artifact": "filtering.artifact:Artifact",
        "qrs": "detection.qrs:Qrs",
        "pulse": "detection.pulse:Pulse",
        "breath": "detection.breath:Breath",
        "quality": "detection.quality:Quality",
        "p_wave": "detection.p_wave:PWave",
        "heart_rate": "detection.heart_rate:HeartRate",
        "evoked": "detection.evoked:Evoked",
        "spectrum": "detection.spectrum:Spectrum",
        "features": "detection.features:Features",
        "decoder": "detection.decoder:Decoder",
        "cardiac_gate": "decision.cardiac_gate:CardiacGate",
        "breath_gate": "decision.breath_gate:BreathGate",
        "protocol": "decision.protocol:Protocol",
        "rate_control": "decision.rate_control:RateControl",
        "threshold_gate": "decision.threshold_gate:ThresholdGate",
        "stimulator": "stimulation.stimulator:Stimulator",
        "recorder": "recording.recorder:Recorder",
        "viewer": "viewer.viewer:Viewer",
    }.items()
}
