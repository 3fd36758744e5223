"""The few things that are asked of an NI card, one task at a time, and how NI's `nidaqmx` does them."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, Protocol

import numpy as np
from pydantic import AfterValidator

from pulsegate.hardware.devices.voltage_output import MOST_VOLTS
from pulsegate.hardware.errors import DeviceError
from pulsegate.hardware.kit.library import makers_library
from pulsegate.hardware.stimulus import Array

NAME = r"[A-Za-z0-9_-]+"  # of a card. NI reads commas and colons as lists
BUFFER_SECONDS = 10


def _host_and_port(text: str) -> str:
    if not re.fullmatch(r"([\w.-]+|\[[0-9A-Fa-f:]+\]):[0-9]{1,5}", text):
        raise ValueError("write the server's host and port, as in rig-pc:31763")
    return text


Server = Annotated[str, AfterValidator(_host_and_port)]


class Card(Protocol):
    """Every method may raise DeviceError. Those that take a rate return the one that the card's clock can make."""

    def set_pulses(self, counter: str, high: float, low: float, count: int) -> None: ...

    def set_waveform(self, output: str, rate: float, volts: Array) -> float: ...

    def set_inputs(self, inputs: Sequence[str], rate: float, most_volts: float, terminals: str) -> float: ...

    def start(self) -> None: ...

    def read(self) -> Array:
        """All the `volts[sample, input]` that have come."""

    def clear(self) -> None:
        """End the task, if there is one. An analogue output stays at whatever it was giving."""

    def zero(self, output: str) -> None: ...

    def close(self) -> None: ...


class DaqmxCard:
    def __init__(self, name: str, server: str | None) -> None:
        """`name` is for the task."""
        self._ni, self._constants = makers_library("nidaqmx"), makers_library("nidaqmx.constants")
        self._name = f"pulsegate {re.sub(r'[^A-Za-z0-9]', ' ', name)}"
        self._task: Any = None
        self._channel: Any = None
        if server:
            self._channel = makers_library("grpc").insecure_channel(server, [("grpc.enable_http_proxy", 0)])
        self._is_fresh = not server  # a server keeps the task of a client that has died

    def set_pulses(self, counter: str, high: float, low: float, count: int) -> None:
        with self._new_task() as task:
            idle = self._constants.Level.LOW
            task.co_channels.add_co_pulse_chan_time(counter, idle_state=idle, low_time=low, high_time=high)
            task.timing.cfg_implicit_timing(self._constants.AcquisitionType.FINITE, count)
            task.control(self._constants.TaskMode.TASK_COMMIT)  # so that starting is quick

    def set_waveform(self, output: str, rate: float, volts: Array) -> float:
        with self._new_task() as task:
            task.ao_channels.add_ao_voltage_chan(output, min_val=-MOST_VOLTS, max_val=MOST_VOLTS)
            finite = self._constants.AcquisitionType.FINITE
            task.timing.cfg_samp_clk_timing(rate, sample_mode=finite, samps_per_chan=len(volts))
            self._writer(task, auto_start=False).write_many_sample(volts)
            task.control(self._constants.TaskMode.TASK_COMMIT)
            return float(task.timing.samp_clk_rate)

    def set_inputs(self, inputs: Sequence[str], rate: float, most_volts: float, terminals: str) -> float:
        with self._new_task() as task:
            wiring = self._constants.TerminalConfiguration[terminals.upper()]
            for name in inputs:
                task.ai_channels.add_ai_voltage_chan(
                    name, terminal_config=wiring, min_val=-most_volts, max_val=most_volts
                )
            continuous = self._constants.AcquisitionType.CONTINUOUS
            task.timing.cfg_samp_clk_timing(rate, sample_mode=continuous, samps_per_chan=round(BUFFER_SECONDS * rate))
            self._inputs = len(inputs)
            self._reader = makers_library("nidaqmx.stream_readers").AnalogMultiChannelReader(task.in_stream)
            self._reader.verify_array_shape = False
            return float(task.timing.samp_clk_rate)

    def start(self) -> None:
        with self._explained():
            self._task.start()

    def read(self) -> Array:
        with self._explained():
            volts = np.zeros((self._inputs, self._task.in_stream.avail_samp_per_chan))
            if volts.size:
                self._reader.read_many_sample(volts, volts.shape[1])
            return volts.T

    def clear(self) -> None:
        task, self._task = self._task, None
        with self._explained(), warnings.catch_warnings(action="ignore"):  # that it was stopped before its end
            if task is None and not self._is_fresh:
                task = self._open_task()
            self._is_fresh = self._channel is None
            if task is not None:
                try:
                    task.stop()
                finally:
                    task.close()
            self._is_fresh = True

    def zero(self, output: str) -> None:
        with self._new_task() as task:
            task.ao_channels.add_ao_voltage_chan(output, min_val=-MOST_VOLTS, max_val=MOST_VOLTS)
            self._writer(task, auto_start=True).write_many_sample(np.zeros(1))
        self.clear()

    def close(self) -> None:
        try:
            self.clear()
        finally:
            if self._channel:
                self._channel.close()

    @staticmethod
    def _writer(task: Any, auto_start: bool) -> Any:
        writer = makers_library("nidaqmx.stream_writers").AnalogSingleChannelWriter(task.out_stream, auto_start)
        writer.verify_array_shape = False  # it would ask the card how many channels the task has
        return writer

    def _open_task(self) -> Any:
        options = self._ni.GrpcSessionOptions(self._channel, self._name) if self._channel else None
        return self._ni.Task(self._name, grpc_options=options)

    @contextmanager
    def _new_task(self) -> Iterator[Any]:
        self.clear()
        with self._explained():
            self._task = self._open_task()
            yield self._task

    @contextmanager
    def _explained(self) -> Iterator[None]:
        errors = self._ni.errors
        try:
            yield
        except (errors.DaqNotFoundError, errors.DaqNotSupportedError):
            raise DeviceError("NI's driver is not installed on this computer. Install NI-DAQmx from ni.com") from None
        except errors.Error as error:
            said = " ".join(str(error).split()).rstrip(".")
            raise DeviceError(f"NI-DAQmx says: {said}. Check the card's name and cable, in NI MAX") from None
