import json

import pytest

from pulsegate.pipeline.signing import Rejected, Signer, Verifier, new_key

KEY = b"k" * 32


def test_a_signed_message_is_still_plain_json():
    text = Signer(KEY, "gate").sign('{"a": 1}')
    assert Verifier(KEY, "gate").verify(text) == json.loads(text)
    assert json.loads(text).keys() == {"a", "seq", "mac"}


@pytest.mark.parametrize(
    "text",
    [
        '{"a": 1, "seq": 1}',
        "",
        "\x00\ufffd",
        Signer(new_key(), "gate").sign('{"a": 1}'),
        Signer(KEY, "another stream").sign('{"a": 1}'),
        Signer(KEY, "gate").sign('{"a": 1}').replace('"a": 1', '"a": 9'),
        Signer(KEY, "gate").sign('{"a": 1}')[:-1] + ', "a": 9}',
    ],
    ids=["unsigned", "empty", "garbage", "wrong key", "wrong stream", "altered", "added to"],
)
def test_forgeries_are_rejected(text):
    with pytest.raises(Rejected):
        Verifier(KEY, "gate").verify(text)


def test_repeated_and_reordered_messages_are_rejected():
    signer, verifier = Signer(KEY, "gate"), Verifier(KEY, "gate")
    first, second = signer.sign('{"a": 1}'), signer.sign('{"a": 2}')
    assert verifier.verify(second)["a"] == 2
    for text in (first, second):
        with pytest.raises(Rejected, match="repeated or out of order"):
            verifier.verify(text)
