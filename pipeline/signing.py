"""Numbers and signs messages under the run's key, because LSL and sockets authenticate nobody."""

import hmac
import json
import secrets
from typing import Any

_BEFORE_MAC = ', "mac": "'
_MAC_DIGITS = 32


class Rejected(Exception):
    """A message that must not be acted on."""


def new_key() -> bytes:
    return secrets.token_bytes(32)


class _Keyed:
    def __init__(self, key: bytes, channel: str, last: int = 0) -> None:
        # The channel is signed too, so that a message is worth nothing on another stream.
        self._keyed = hmac.new(key, f"{channel}\n".encode(), "sha256")
        self.last = last

    def _mac(self, body: str) -> str:
        mac = self._keyed.copy()  # much quicker than keying a new one
        mac.update(body.encode(errors="replace"))
        return mac.hexdigest()[:_MAC_DIGITS]


class Signer(_Keyed):
    def sign(self, json_object: str) -> str:
        """The same JSON object, which must not be empty, with "seq" and "mac" added."""
        self.last += 1
        body = f'{json_object[:-1]}, "seq": {self.last}'
        return f'{body}{_BEFORE_MAC}{self._mac(body)}"}}'


class Verifier(_Keyed):
    def verify(self, text: str) -> dict[str, Any]:
        body, found, tail = text.rpartition(_BEFORE_MAC)
        if not (found and tail.isascii()):
            raise Rejected("it is not signed")
        if not hmac.compare_digest(tail, f'{self._mac(body)}"}}'):
            raise Rejected("its signature is wrong")
        fields: dict[str, Any] = json.loads(text)
        if fields["seq"] <= self.last:
            raise Rejected("it is repeated or out of order")
        self.last = fields["seq"]
        return fields
