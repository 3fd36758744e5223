"""Numbers and signs messages under the run's key, because LSL and sockets authenticate nobody."""

import hmac
import json
import re
import secrets
from typing import Any

_SIGNED = re.compile(r'(\{.*), "mac": "([0-9a-f]{32})"\}', re.DOTALL)


class Rejected(Exception):
    """A message that must not be acted on."""


def new_key() -> bytes:
    return secrets.token_bytes(32)


def _mac(key: bytes, channel: str, body: str) -> str:
    # The channel is signed too, so that a message is worth nothing on another stream.
    return hmac.digest(key, f"{channel}\n{body}".encode(errors="replace"), "sha256").hex()[:32]


class Signer:
    def __init__(self, key: bytes, channel: str, last: int = 0) -> None:
        self._key, self._channel, self.last = key, channel, last

    def sign(self, json_object: str) -> str:
        """The same JSON object, which must not be empty, with "seq" and "mac" added."""
        self.last += 1
        body = f'{json_object[:-1]}, "seq": {self.last}'
        return f'{body}, "mac": "{_mac(self._key, self._channel, body)}"}}'


class Verifier:
    def __init__(self, key: bytes, channel: str, last: int = 0) -> None:
        self._key, self._channel, self.last = key, channel, last

    def verify(self, text: str) -> dict[str, Any]:
        match = _SIGNED.fullmatch(text)
        if match is None:
            raise Rejected("it is not signed")
        if not hmac.compare_digest(match[2], _mac(self._key, self._channel, match[1])):
            raise Rejected("its signature is wrong")
        fields: dict[str, Any] = json.loads(text)
        if fields["seq"] <= self.last:
            raise Rejected("it is repeated or out of order")
        self.last = fields["seq"]
        return fields
