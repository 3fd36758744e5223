"""Receives one of the run's own streams."""

import ctypes
from collections.abc import Callable

import numpy as np
import pylsl
from pylsl.lib import lib
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from pulsegate.pipeline.host import sealed
from pulsegate.pipeline.lsl.outlet import BUFFER_SECONDS
from pulsegate.pipeline.node import Context
from pulsegate.pipeline.signing import Rejected, Verifier
from pulsegate.pipeline.streams import Chunk, Event, Stream

Handle = Callable[[Chunk, float], None]

_CONNECT_SECONDS = 10.0
_LONGEST_CHUNK_SECONDS = 0.25

lib.lsl_streaminfo_from_xml.restype = ctypes.c_void_p  # in liblsl's API, but not wrapped by pylsl


class Inlet:
    """Connects as it is made. Raises ConnectionError if the outlet is already gone."""

    def __init__(self, stream: Stream, address: str, verifier: Verifier) -> None:
        self.stream = stream
        self.mark = -np.inf  # as Outlet.mark, of what has been handled
        self.ended = False
        self._verifier = verifier
        info = pylsl.StreamInfo(handle=lib.lsl_streaminfo_from_xml(address.encode()))
        # liblsl's own recovery would hide a dead node. The supervisor announces a restarted one instead.
        self._inlet = pylsl.StreamInlet(info, max_buflen=BUFFER_SECONDS, recover=False, as_numpy=True)
        try:
            self._inlet.open_stream(_CONNECT_SECONDS)
        except (LostError, LslTimeoutError) as error:
            raise ConnectionError(f"can't connect to the stream '{stream.name}': {error}") from None

    def receive(self, context: Context, handle: Handle, reject: Callable[[str], None]) -> None:
        """Hand over each chunk and its mark as it arrives, until the stream is lost or closed."""
        try:
            if self.stream.spec:
                self._receive_samples(round(self.stream.spec.rate * _LONGEST_CHUNK_SECONDS) + 1, context, handle)
            else:
                self._receive_events(handle, reject)
        except LostError:
            pass
        finally:
            self.ended = True

    def close(self) -> None:
        self.ended = True
        self._inlet.close_stream()

    def _receive_samples(self, most: int, context: Context, handle: Handle) -> None:
        # The same two calls as pull_chunk(min_samples=1), into buffers that are made once.
        inlet, width = self._inlet, self._inlet.channel_count
        data, stamps, error = np.empty((most + 1, width)), np.empty(most + 1), ctypes.c_int()
        forever, at_once, error_at = ctypes.c_double(pylsl.FOREVER), ctypes.c_double(0), ctypes.byref(error)
        first = ctypes.c_void_p(data.ctypes.data)
        rest = ctypes.c_void_p(data[1:].ctypes.data), ctypes.c_void_p(stamps[1:].ctypes.data)
        room = ctypes.c_size_t(most * width), ctypes.c_size_t(most)
        while not self.ended:
            stamps[0] = inlet.do_pull_sample(inlet.obj, first, width, forever, error_at)
            pylsl.util.handle_error(error.value)
            if stamps[0] and not self.ended:
                count = 1 + inlet.do_pull_chunk(inlet.obj, *rest, *room, at_once, error_at) // width
                handle(sealed(data[:count].copy(), stamps[:count] - context.clock_origin), stamps.item(count - 1))

    def _receive_events(self, handle: Handle, reject: Callable[[str], None]) -> None:
        while not self.ended:
            sample, _ = self._inlet.pull_sample()
            if sample is None or self.ended:
                continue
            try:
                fields = self._verifier.verify(sample[0].decode(errors="replace"))
            except Rejected as why:
                reject(str(why))
            else:
                handle(Event.from_fields(fields), fields["seq"])
