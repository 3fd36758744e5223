"""A folder for each device that a lab may own, with its codec, driver, options, source node and emulator."""

# The stimulators, by the name that a graph's `device` gives them. Each is imported only when it is used.
DEVICES = {
    name: f"pulsegate.hardware.{place}"
    for name, place in {
        "simulated": "simulated:SimulatedDevice",
        "board": "board.options:BoardOptions",
        "arduino": "devices.arduino.options:ArduinoOptions",
        "vienna": "devices.vienna.options:ViennaOptions",
        "ucla": "devices.ucla.options:UclaOptions",
        "madrid": "devices.madrid.options:MadridOptions",
        "trigger": "devices.trigger.options:TriggerOptions",
        "pulse-pal": "devices.pulse_pal.options:PulsePalOptions",
        "stimjim": "devices.stimjim.options:StimJimOptions",
        "ni": "devices.ni.options:NiOptions",
        "ds8r": "devices.ds8r.options:Ds8rOptions",
        "am4100": "devices.am4100.options:Am4100Options",
        "tvns": "devices.tvns.options:TvnsOptions",
    }.items()
}
