"""The output stages in ngspice, and the board's documents against each other."""

import csv
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.board_cortex import PIN_MAP
from benchmarks.board_spice import NETLIST, PULSE, RANDLES, TRIPHASIC, current_response, resistor, triphasic_response

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice (Debian: ngspice)")


@needs_ngspice
@pytest.mark.parametrize("load", [resistor(1e3), resistor(1e4), RANDLES], ids=["1k", "10k", "Randles"])
def test_the_current_is_what_was_asked_and_leaves_no_charge(load):
    figures = current_response(PULSE, load).figures(PULSE)
    assert abs(figures["error"]) < 0.02
    assert figures["rise"] < 2e-6
    assert figures["imbalance"] < 0.01
    assert figures["spike"] < 0.1e-9
    assert not figures["compliance"]


@needs_ngspice
def test_a_randles_cell_charges_as_its_formula_says():
    response = current_response(PULSE, RANDLES)
    times = np.linspace(10e-6, 190e-6, 10)
    formula = -1e-3 * (1e3 + 10e3 * (1 - np.exp(-times / 0.44e-3)))
    assert np.interp(times, response.times, response.voltage) == pytest.approx(formula, rel=0.02)


@needs_ngspice
@pytest.mark.parametrize(("ohms", "flagged"), [(3500, False), (4300, True)])
def test_the_compliance_flag_rises_where_the_virtual_board_says_it_does(rig, ohms, flagged):
    pulse = replace(PULSE, amplitude=3e-3)
    assert current_response(pulse, resistor(ohms)).figures(pulse)["compliance"] == flagged
    rig.link.turn(load=ohms)
    rig.arm()
    rig.schedule(pulse)
    rig.keep_alive(0.1)
    assert rig.board.status.armed != flagged


@needs_ngspice
def test_each_triphasic_electrode_leads_in_turn_and_the_pulse_is_balanced():
    times, currents = triphasic_response(TRIPHASIC, resistor(1e3))
    middles = np.array([np.interp([100e-6, 310e-6, 520e-6], times, current) for current in currents])
    assert middles == pytest.approx(-2.0 / 1480 * (1.5 * np.eye(3) - 0.5), rel=0.04)
    # The blocking capacitors sag by 4 % over the pulse, and give back what that leaves within 15 ms.
    assert np.abs(np.trapezoid(currents, times)).max() < 0.025 * 2.0 / 1480 * 200e-6


def test_the_wiring_diagram_has_every_pin_and_the_parts_list_every_part_of_the_netlist():
    diagram = NETLIST.with_name("README.md").read_text()
    assert [row["pin"] for row in PIN_MAP if not re.search(rf"\b{row['pin']}\b", diagram)] == []
    rows = csv.DictReader(NETLIST.with_name("parts.csv").read_text().splitlines())
    listed = {name for row in rows for name in row["reference"].split()}
    stages = NETLIST.read_text().partition(".subckt current_stage")[2].partition(".subckt randles")[0]
    assert set(re.findall(r"^[XMB]?([RC]\w+|[UQS]\d)\b", stages, re.MULTILINE)) <= listed
