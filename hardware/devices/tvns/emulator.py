"""The tVNS Manager with a tVNS R behind it, as far as its maker's example and labs' scripts tell."""

from urllib.parse import parse_qsl

from pulsegate.hardware.kit.emulator import Emulator, Sent, Slow


class TvnsEmulator(Emulator):
    def __init__(self, bluetooth: float = 0.1) -> None:
        self.in_range, self.connected, self.treating, self.stimulating = True, False, False, False
        self.settings = {"maxIntensity": 5000, "frequency": 25, "impulseDuration": 250}
        self.intensity = 3000  # as its last user left it
        self._commands = Slow(bluetooth)

    def receive(self, data: bytes, channel: str, now: float) -> None:
        self._commands.put(data, now)

    def advance(self, now: float) -> Sent:
        for time, body in self._commands.due(now):
            yield "", self.obey(body.decode("latin-1"), time).encode() + b"\n"

    def obey(self, body: str, now: float) -> str:
        """A failure too has the status 200."""
        if not self.in_range or not (self.connected or body.endswith("Switch")):
            return "200 failed: no device is connected"
        match body.split():
            case ["manualSwitch" | "automaticSwitch"]:
                self.connected = True
            case ["startTreatment"]:
                self.treating = True
                self._switch(True, now)
            case ["stopTreatment"] if self.treating:
                self.treating = False
                self._switch(False, now)
            case ["startStimulation" | "stopStimulation"] if self.treating:
                self._switch(body.startswith("start"), now)
            case ["stopTreatment" | "startStimulation" | "stopStimulation"]:
                return "200 failed: no treatment has been started"
            case ["intensity", value] if value.isdigit():
                self.intensity = int(value)
            case [settings] if settings.startswith("minIntensity="):
                self.settings |= {name: int(value) for name, value in parse_qsl(settings)}
            case _:
                return "400 illegal command"
        return "200 success"

    def _switch(self, on: bool, now: float) -> None:
        if on and not self.stimulating:
            self.output.repeat(
                now, self.settings["frequency"], min(self.intensity, self.settings["maxIntensity"]) / 1e6
            )
        elif not on:
            self.output.halt(now)
        self.stimulating = on
