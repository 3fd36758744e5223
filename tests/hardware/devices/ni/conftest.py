"""A stand-in for NI's gRPC Device Server, so that NI's own client makes every call, on a free loopback port."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pulsegate.hardware.devices.ni.emulator import NiEmulator
from pulsegate.hardware.devices.voltage_output import Gain, Isolator
from pulsegate.hardware.errors import DeviceError

FINITE, CONTINUOUS, LOW, SECONDS = 10178, 10123, 10214, 10364  # from NIDAQmx.h


class StandIn:
    def __init__(self):
        self.card = NiEmulator(Isolator(Gain.parse("1 V/V")))
        self.card.now = time.monotonic
        self.tasks, self.unread = {}, np.zeros((0, 1))

    def answer(self, call, request):
        """The fields of the response."""
        if call == "GetSystemInfoAttributeUInt32":
            return {"value": 24}
        if call == "CreateTask":
            is_new = request.session_name not in self.tasks
            self.tasks.setdefault(request.session_name, {"inputs": []})
            return {"task": {"name": request.session_name}, "new_session_initialized": is_new}
        task, card = self.tasks[request.task.name], self.card
        match call:
            case "CreateCOPulseChanTime":
                assert (request.idle_state_raw, request.units_raw, request.initial_delay) == (LOW, SECONDS, 0)
                task["pulse"] = request.counter, request.high_time, request.low_time
            case "CfgImplicitTiming":
                assert request.sample_mode_raw == FINITE
                card.set_pulses(*task["pulse"], request.samps_per_chan)
            case "CreateAOVoltageChan":
                task["output"] = request.physical_channel
            case "CreateAIVoltageChan":
                task["inputs"].append(request.physical_channel)
            case "CfgSampClkTiming" if task["inputs"]:
                assert request.sample_mode_raw == CONTINUOUS
                task["rate"] = card.set_inputs(task["inputs"], request.rate, 10, "")
            case "CfgSampClkTiming":
                assert request.sample_mode_raw == FINITE
                task["rate"], task["samples"] = request.rate, request.samps_per_chan
            case "WriteAnalogF64" if "rate" in task:
                assert (request.auto_start, len(request.write_array)) == (False, task["samples"])
                task["rate"] = card.set_waveform(task["output"], task["rate"], np.array(request.write_array))
            case "WriteAnalogF64":
                assert (request.auto_start, list(request.write_array)) == (True, [0])
                card.zero(task["output"])
            case "GetTimingAttributeDouble":
                return {"value": task["rate"]}
            case "GetReadAttributeUInt32":
                self.unread = card.read()
                return {"value": len(self.unread)}
            case "ReadAnalogF64":
                return {"read_array": self.unread.T.ravel(), "samps_per_chan_read": len(self.unread)}
            case "GetTaskAttributeString":
                return {"value": request.task.name}
            case "StartTask":
                card.start()
            case "StopTask":
                card.clear()
            case "ClearTask":
                del self.tasks[request.task.name]
        return {}


@pytest.fixture
def stand_in():
    pytest.importorskip("nidaqmx")
    grpc = pytest.importorskip("grpc")
    from nidaqmx._stubs import nidaqmx_pb2

    made = StandIn()

    class Handler(grpc.GenericRpcHandler):
        def service(self, details):
            call = details.method.rpartition("/")[2]
            asked, answered = (getattr(nidaqmx_pb2, call + part) for part in ("Request", "Response"))

            def handle(request, context):
                try:
                    return answered(**made.answer(call, request))
                except DeviceError as error:
                    context.set_trailing_metadata([("ni-error", "-200077")])
                    context.abort(grpc.StatusCode.UNKNOWN, str(error))

            return grpc.unary_unary_rpc_method_handler(handle, asked.FromString, answered.SerializeToString)

    with ThreadPoolExecutor(1) as pool:
        server = grpc.server(pool, [Handler()])
        made.server = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
        server.start()
        yield made
        server.stop(None).wait()
