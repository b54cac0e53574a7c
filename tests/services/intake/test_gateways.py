"""What is peculiar to each gateway."""

import pytest

from services.intake.inputs import Declaration, Offline
from tests.support.gateways import (
    BATMON,
    DALY,
    DALY_JSON,
    DIYBMS,
    ESPHOME,
    FORMATS,
    NOW,
    VENUS,
    VICTRON,
    Decoded,
    messages,
    paced,
)
from twin import Profile, Sample

CELLS = (3.301, 3.3, 3.287, 3.302)


def each(senders):
    return pytest.mark.parametrize("sender", senders, ids=lambda sender: sender.name)


def entities(kind="sensor", **values):
    return [(f"esphome/shed/{kind}/{name}/state", str(value)) for name, value in values.items()]


@each(FORMATS)
def test_one_poll_is_one_sample(sender):
    result = Decoded(sender.source(), messages(sender.poll()))
    [sample] = result.inputs
    assert (sample.pack, sample.ts, sample.cells, sample.current) == ("shed", NOW, CELLS, -7.5)
    assert [temp for temp in sample.temps if temp is not None] == [18.5]
    assert (result.report.samples, result.report.rejected) == (1, 0)


@each([sender for sender in FORMATS if sender.will])
def test_a_last_will_comes_after_the_sample_before_it_and_only_once(sender):
    polls = [sender.poll() + sender.last_will(), sender.last_will(), sender.poll(), sender.last_will()]
    inputs = Decoded(sender.source(), paced(polls)).inputs
    assert [type(item) for item in inputs] == [Sample, Offline, Sample, Offline]
    assert inputs[1] == Offline("shed", NOW)


def test_batmon_leaves_out_what_has_not_changed():
    later = [("batmon/shed/soc/current", "-7.51"), ("batmon/shed/cell_voltages/3", "3.286")]
    switches = [("batmon/shed/switch/charge", "OFF"), ("batmon/shed/switch/discharge", "ON")]
    _, sample = Decoded(BATMON.source(), paced([BATMON.poll() + switches, later], period_s=1)).samples
    cells = (3.301, 3.3, 3.286, 3.302)
    assert sample == Sample(NOW + 1, cells, -7.51, (18.5,), "shed", chg_fet=False, dsg_fet=True)


@pytest.mark.parametrize("prefix", ["", "van_", "yambms_jk-bms_1_"])
def test_esphome_names_may_carry_a_prefix(prefix):
    flags = entities("binary_sensor", **{f"{prefix}charging": "OFF", f"{prefix}discharging": "ON"})
    lookalikes = entities(**{f"{prefix}max_charge_current": 100})
    [sample] = Decoded(ESPHOME.source(), messages(ESPHOME.poll(prefix=prefix) + flags + lookalikes)).inputs
    assert (sample.cells, sample.current, sample.chg_fet, sample.dsg_fet) == (CELLS, -7.5, False, True)


def test_esphome_keeps_two_bmss_on_one_node_apart():
    arriving = paced([ESPHOME.poll(prefix="a_") + ESPHOME.poll([3.4] * 4, 2, prefix="b_")] * 2)
    mixed = Decoded(ESPHOME.source(), arriving)
    assert [(sample.cells, sample.current) for sample in mixed.samples] == [(CELLS, -7.5)] * 2
    assert "its own `prefix`" in mixed.reasons[0]
    second = Decoded(ESPHOME.source(prefix="b_", topic="esphome/shed", pack="b"), arriving)
    assert [(sample.pack, sample.current) for sample in second.samples] == [("b", 2)] * 2


def test_esphome_entities_may_be_renamed():
    source = ESPHOME.source(fields=[{"role": "current", "topic": "sensor/strom/state"}])
    [sample] = Decoded(source, messages(ESPHOME.poll(prefix="van_") + entities(strom=4))).samples
    assert (sample.cells, sample.current) == (CELLS, 4)


@pytest.mark.parametrize("unused", ["0.000", "nan"])
def test_esphome_inputs_that_never_read_a_voltage_are_not_cells(unused):
    polls = [ESPHOME.poll([*CELLS, unused, unused]), ESPHOME.poll([3.3, 3.3, 3.3, 0, unused, unused])]
    assert [s.cells for s in Decoded(ESPHOME.source(), paced(polls)).samples] == [CELLS, (3.3, 3.3, 3.3, 0)]


def test_esphome_with_its_cable_pulled_is_offline():
    pulled = entities("binary_sensor", online_status="OFF") + ESPHOME.poll(["nan"] * 4, "nan", "nan")
    inputs = Decoded(ESPHOME.source(), paced([ESPHOME.poll(), pulled, pulled])).inputs
    assert inputs[1:] == [Offline("shed", NOW + 5)]


def test_esphome_flags_are_sent_only_on_change_so_they_last():
    retained = messages(entities("binary_sensor", charging="OFF"), NOW - 9000, retained=True)
    assert Decoded(ESPHOME.source(), retained + messages(ESPHOME.poll())).samples[0].chg_fet is False


def test_esphome_password_leaves_no_trace():
    result = Decoded(ESPHOME.source(), messages(entities(password="hunter2")))
    assert (result.inputs, result.report.rejected) == ([], 0)


JK_SETTINGS = {
    "battery_strings": 4,
    "battery_type": "Lithium Iron Phosphate",
    "total_battery_capacity_setting": 280,
    "cell_voltage_overvoltage_protection": "3.650",
    "cell_voltage_overvoltage_recovery": "3.500",
    "cell_voltage_overvoltage_delay": 5,
    "cell_voltage_undervoltage_protection": "2.600",
}


def declarations(sender, polls):
    inputs = Decoded(sender.source(), paced(polls)).inputs
    assert isinstance(inputs[0], Declaration)
    return [item.profile for item in inputs if isinstance(item, Declaration)]


def test_esphome_settings_are_declared_together_and_again_only_when_they_change():
    silent, changed = (
        dict.fromkeys(JK_SETTINGS, "nan") | {"cell_voltage_overvoltage_protection": 65535},
        {"cell_voltage_undervoltage_protection": 2.8},
    )
    polls = [ESPHOME.poll() + entities(**values) for values in (JK_SETTINGS, JK_SETTINGS, silent, changed)]
    first, second = declarations(ESPHOME, polls)
    protector = {"part": "generic", "ov_v": 3.65, "ov_release_v": 3.5, "ov_delay_s": 5, "uv_v": 2.6}
    assert first == {"cells": 4, "chemistry": "lfp", "capacity_ah": 280, "protector": protector}
    assert second == first | {"protector": protector | {"uv_v": 2.8}}


def test_a_setting_that_makes_no_sense_is_left_out_of_the_declaration():
    odd = {"cell_voltage_overvoltage_recovery": 3.9, "battery_type": "Lithium Titanate", "battery_strings": 0}
    [keys] = declarations(ESPHOME, [ESPHOME.poll() + entities(**JK_SETTINGS | odd)])
    assert keys == {
        "capacity_ah": 280,
        "protector": {"part": "generic", "ov_v": 3.65, "ov_delay_s": 5, "uv_v": 2.6},
    }
    assert Profile.model_validate(keys).protector.part == "generic"


def test_diybms_sends_a_long_pack_in_parts():
    status = messages([("diybms/shed/status", {"alive": 1, "banks": 1, "cells": 16})], retained=True)
    *modules, shunt, _ = DIYBMS.poll([4.0] * 15 + [4.1])
    modules[15][1]["bypass"] = 1
    result = Decoded(DIYBMS.source(), status + paced([[*modules[:8], shunt], [*modules[8:], shunt]]))
    assert result.inputs[0] == Declaration("shed", {"cells": 16})
    assert [sample.cells for sample in result.samples] == [(4.0,) * 8 + (None,) * 8, (4.0,) * 15 + (4.1,)]
    assert [sample.balancing for sample in result.samples] == [(), (16,)]


def test_diybms_shunt_without_a_reading_is_never_zero():
    modules = DIYBMS.poll()[:4]
    shunts = [{"valid": 1, "current": 2}, {"valid": 1}, {"valid": 1}, {"valid": 0, "current": 0}]
    polls = [[*modules, ("diybms/shed/modbus_A90", shunt)] for shunt in shunts]
    assert [sample.current for sample in Decoded(DIYBMS.source(), paced(polls)).samples] == [2, 2, None, None]


def test_diybms_banks_are_packs_of_their_own_and_share_no_current():
    poll = [("diybms/shed/1/0", {"voltage": 3.9}), *DIYBMS.poll()]
    inputs = Decoded(DIYBMS.source(), paced([poll, DIYBMS.last_will()])).inputs
    assert [(s.pack, s.cells, s.current) for s in inputs[:2]] == [
        ("shed", CELLS, None),
        ("shed-bank1", (3.9,), None),
    ]
    assert inputs[2:] == [Offline("shed", NOW + 5), Offline("shed-bank1", NOW + 5)]


def test_diybms_bank_that_is_only_retained_soon_stops_counting():
    removed = messages([("diybms/shed/1/0", {"voltage": 3.9})], retained=True)
    samples = Decoded(DIYBMS.source(), removed + paced([DIYBMS.poll()] * 2, period_s=200)).samples
    assert [(sample.pack, sample.current) for sample in samples] == [("shed", None), ("shed", -7.5)]


def test_victron_optional_keys():
    full = {
        "Dc": {"Power": -100, "Voltage": 12.5},
        "Cell": {"1": {"Volts": 3.3}, "2": {"Volts": "3.4"}},
        "Balances": {"Cell1": 0, "Cell2": 1},
        "Io": {"AllowToCharge": 0, "AllowToDischarge": 1},
        "InstalledCapacity": 100,
    }
    polls = [[("victron/shed", full)], [("victron/shed", {"Voltages": {"Cell1": 3.2}})]]
    assert Decoded(VICTRON.source(), paced(polls, period_s=1)).inputs == [
        Declaration("shed", {"capacity_ah": 100}),
        Sample(NOW, (3.3, 3.4), -8, (), "shed", balancing=(2,)),
        Sample(NOW + 1, (3.2, None), None, (), "shed"),
    ]


def test_victron_without_cells_is_told_why_it_shows_nothing():
    sent = [("victron/shed", {"Dc": {"Power": 5, "Voltage": 13}, "Soc": 50}), ("victron/shed", "")]
    result = Decoded(VICTRON.source(), messages(sent))
    assert (result.inputs, result.reasons) == ([], ["no cell voltages where the format has them"])


@pytest.mark.parametrize("topic", ["N/+/battery/{pack}", "N/+/battery/{pack}/JsonData"])
def test_venus_topic_may_be_given_with_or_without_its_last_level(topic):
    [(_, payload)] = VENUS.poll()
    result = Decoded(VENUS.source(topic=topic), messages([("N/aabbcc/battery/2/JsonData", payload)]))
    assert [(sample.pack, sample.cells) for sample in result.samples] == [("2", CELLS)]


@each([DALY, DALY_JSON])
def test_daly_status_text_sets_the_sign(sender):
    polls = [sender.poll(current=5, status="Discharge"), sender.poll(current=-6, status="Charge")]
    assert [sample.current for sample in Decoded(sender.source(), paced(polls)).samples] == [-5, 6]


@each([DALY, DALY_JSON])
def test_daly_old_numbers_from_a_silent_bms_make_no_sample(sender):
    polls = [sender.poll(), sender.poll(status="offline"), sender.poll(status="offline"), sender.poll()]
    inputs = Decoded(sender.source(), paced(polls, period_s=300)).inputs
    assert [(type(item), item.ts - NOW) for item in inputs] == [(Sample, 0), (Offline, 300), (Sample, 900)]


def test_daly_json_declares_the_limits_that_trip():
    [(topic, document)] = DALY_JSON.poll()
    document["Pack"] |= {
        "Cells": 4,
        "cell_hVt": 3.65,
        "cell_hVt2": 3.750000238,
        "cell_lVt": 2.3,
        "cell_lVt2": 2.2,
    }
    [keys] = declarations(DALY_JSON, [[(topic, document)]])
    assert keys == {"cells": 4, "protector": {"part": "generic", "ov_v": 3.75, "uv_v": 2.2}}


def test_a_permission_that_victron_withdraws_at_full_is_no_open_fet():
    [(topic, document)] = VICTRON.poll([3.45] * 4, 4.0)
    document |= {"Io": {"AllowToCharge": 0, "AllowToDischarge": 1}}
    [sample] = Decoded(VICTRON.source(), messages([(topic, document)])).samples
    assert (sample.current, sample.chg_fet, sample.dsg_fet) == (4.0, None, None)


@pytest.mark.parametrize(
    ("sender", "topic"),
    [(BATMON, "switch/charge"), (ESPHOME, "binary_sensor/charging/state")],
    ids=["batmon", "esphome"],
)
@pytest.mark.parametrize(
    ("switch", "amps", "fet"), [("ON", 4, True), ("ON", 0, None), ("OFF", 0, False), ("OFF", 4, None)]
)
def test_a_switch_stands_for_its_fet_only_where_the_current_agrees(sender, topic, switch, amps, fet):
    poll = [*sender.poll(current=amps), (f"{sender.name}/shed/{topic}", switch)]
    assert Decoded(sender.source(), messages(poll)).samples[0].chg_fet is fet
