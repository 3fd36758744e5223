import json

import numpy as np
import pytest

from pulsegate import feed
from pulsegate.analysis.training.labels import read_table
from pulsegate.nodes.detection.decoder import Decoder
from pulsegate.pipeline.errors import UserError

RATE = 5000
TIMES = np.arange(20 * RATE) / RATE
ACTIVE = TIMES % 4 >= 2
SIGNAL = np.random.default_rng(0).normal(size=len(TIMES)) * (1 + 0.5 * ACTIVE)
TABLE = "start,end,state\n" + "".join(f"{2 * i},{2 * i + 2},{'full' if i % 2 else 'empty'}\n" for i in range(10))


@pytest.fixture
def train(cli, tmp_path):
    np.save(tmp_path / "nerve.npy", SIGNAL)
    np.save(tmp_path / "both.npy", np.column_stack([SIGNAL, ACTIVE * (1 + (TIMES > 5))]))
    (tmp_path / "labels.csv").write_text(TABLE)
    return lambda line: cli("train", "--rate", "5kHz", "--out", "model.json", *line.split())


def written(tmp_path):
    return json.loads((tmp_path / "model.json").read_text())


def test_the_model_is_data_and_decodes_live_as_it_did_in_training(train, tmp_path):
    result = train("nerve.npy --labels labels.csv")
    model = written(tmp_path)
    assert (result.returncode, model["version"], model["states"]) == (0, 1, ["empty", "full"])
    assert f"Balanced accuracy {model['training']['balanced_accuracy']:.3f}" in result.stdout
    events = feed(Decoder(model=tmp_path / "model.json"), SIGNAL, rate=RATE, chunk=50)["states"]
    times = TIMES[TIMES > 12.25]
    said = np.array([e["state"] for e in events])[np.searchsorted([e.known for e in events], times, "right") - 1]
    assert model["training"]["balanced_accuracy"] == pytest.approx(0.96, abs=0.03)
    assert np.mean((said == "full") == (times % 4 >= 2)) == pytest.approx(0.96, abs=0.03)


def test_the_held_out_end_has_no_say_in_the_model(train, tmp_path):
    train("nerve.npy --labels labels.csv")
    honest = written(tmp_path)
    np.save(tmp_path / "nerve.npy", np.where(TIMES > 12.1, np.roll(SIGNAL, 2 * RATE), SIGNAL))
    train("nerve.npy --labels labels.csv")
    assert written(tmp_path)["weights"] == honest["weights"]
    assert written(tmp_path)["training"]["balanced_accuracy"] < 0.1


def test_labels_from_a_channel_and_several_recordings(train, tmp_path):
    assert (
        train("both.npy both.npy --labels ch1 --state 0.0=rest --state other=touch --band 500Hz-2kHz").returncode == 0
    )
    model = written(tmp_path)
    assert (model["states"], model["features"]["bands"]) == (["rest", "touch"], [["500 Hz", "2 kHz"]])
    assert model["training"]["test_windows"] == pytest.approx(2 * 8 * 50, rel=0.05)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("none.npy --labels labels.csv", "there is no file"),
        ("nerve.npy --labels none.csv", "can't read none.csv"),
        ("both.npy --labels ch7", "no channel or markers 'ch7'"),
        ("both.npy --labels ch0", "looks like a signal"),
        ("both.npy --labels labels.csv", "(--channel)"),
        ("both.npy --labels ch1 --channel ch1", "that of the labels"),
        ("both.npy --labels ch1 --state 5=x", "no label is '5'"),
        ("both.npy --labels ch1 --state rest", "as in 0=rest"),
        ("both.npy --labels ch1 --state other=x", "the only state"),
        ("both.npy --labels ch1 --state 0=unknown", "Rename it"),
        ("both.npy --labels ch1 --held-out 80%", "'2' has 0 windows"),
        ("both.npy --labels ch1 --held-out 0.4", "no unit"),
        ("both.npy --labels ch1 --band 1kHz-3kHz", "(--band)"),
        ("both.npy --labels ch1 --band 1kHz", "a dash"),
        ("both.npy --labels ch1 --window 100", "--window"),
        ("both.npy --labels ch1 --labels ch1", "one for each"),
        ("both.npy --labels ch1 --out both.npy", ".json"),
    ],
)
def test_a_mistake_gets_one_message(train, tmp_path, line, cause):
    result = train(line)
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    assert cause in result.stderr
    assert not (tmp_path / "model.json").exists()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("start,end,state\n0,1.5,leer\n61,62,gefüllt\n", "utf-8-sig"),
        ("Rat 7\r\n\r\nState;Start (s);End (s);Note\r\ngefüllt;61;62;\r\nleer;0;1,5;ok\r\n;;;\r\n", "cp1252"),
        ("start_ms\tend_ms\tstate\n0\t1500\t leer \n61000\t62000\tgefüllt", "utf-16"),
        ('"start","end","state"\n0:00,0:01.5,"leer"\n1:01,62 s,gefüllt\n', "utf-8"),
    ],
)
def test_tables_as_people_write_them(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert read_table(tmp_path / "t.csv") == [(0, 1.5, "leer"), (61, 62, "gefüllt")]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0,2,a\n1,3,b", ":3: this stretch overlaps"),
        ("2,1,a", ":2: the end"),
        ("x,1,a", "'x' is no time"),
        ("0,1,5,a", "4 cells"),
        ('0,"1,500",a', "decimals or thousands"),
        ("0,1,", "state is empty"),
        ("", "no rows"),
    ],
)
def test_a_faulty_table_names_its_line(tmp_path, rows, cause):
    (tmp_path / "t.csv").write_text(f"start,end,state\n{rows}\n")
    with pytest.raises(UserError, match=cause):
        read_table(tmp_path / "t.csv")


def test_a_rat_s_nerve(cli, data, tmp_path):
    scores = []
    for name in ("VF", "Flex", "Pinch"):
        flags = f"--channel {name}/signal --labels {name}/trigger --state 0=rest --state other=on --out model.json"
        assert cli("train", data / "neural" / "rat_sciatic_eng.mat", *flags.split()).returncode == 0
        scores.append(written(tmp_path)["training"]["balanced_accuracy"])
    assert np.mean(scores) >= 0.88
