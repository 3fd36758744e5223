"""The built-in nodes, by the name that a graph's `use:` gives them. Each is imported only when it is used."""

BUILT_IN = {
    name: f"{__name__}.{place}"
    for name, place in {
        "file": "acquisition.file:File",
        "lsl": "acquisition.lsl:Lsl",
        "subject": "acquisition.subject:Subject",
        "filter": "filtering.filter:Filter",
        "qrs": "detection.qrs:Qrs",
        "cardiac_gate": "decision.cardiac_gate:CardiacGate",
        "stimulator": "stimulation.stimulator:Stimulator",
        "recorder": "recording.recorder:Recorder",
        "viewer": "viewer.viewer:Viewer",
    }.items()
}
