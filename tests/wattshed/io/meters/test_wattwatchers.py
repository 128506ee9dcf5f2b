import json

import pytest

from tests.support.meter_files import read_text, zipped

END_S = 1_705_286_100


def record(positive_j, negative_j):
    net_j = [taken - given for taken, given in zip(positive_j, negative_j, strict=True)]
    return {
        "timestamp": END_S,
        "duration": 300,
        "eReal": net_j,
        "eRealPositive": positive_j,
        "eRealNegative": negative_j,
    }


def read(folder, categories, records):
    device = {"id": "D1", "channels": [{"categoryId": category} for category in categories]}
    table, _ = read_text(folder, zipped(energy=json.dumps(records), its_device=json.dumps(device)))
    assert table[["site", "start_s"]].drop_duplicates().values.tolist() == [["D1", END_S - 300]]
    return {row.channel: (row.role, row.kwh) for row in table.itertuples()}


def test_one_phase_keeps_import_and_export_apart(tmp_path):
    assert read(tmp_path, [1, 5, 0], [record([360_000, 720_000, 9], [180_000, 0, 0])]) == {
        "C1_import": ("grid_import", 0.1),
        "C1_export": ("grid_export", 0.05),
        "C2": ("solar", 0.2),
    }


def test_three_phases_stay_signed_so_that_they_net(tmp_path):
    channels = read(tmp_path, [1, 1, 1], [record([360_000, 360_000, 0], [0, 0, 900_000])])
    assert channels == {"C1": ("grid", 0.1), "C2": ("grid", 0.1), "C3": ("grid", -0.25)}


@pytest.mark.parametrize("fields", [{"eRealKwh": [0.5]}, {"pRealKw": [6]}])
def test_converted_replies(tmp_path, fields):
    assert read(tmp_path, [6], {"timestamp": END_S, "duration": 300, **fields}) == {"C1": ("hot_water", 0.5)}


def test_the_notebooks_device_list_gives_roles_and_counts_channels_from_zero(tmp_path):
    energy = f"device_id,timestamp,duration,eRealKwh_0,eRealKwh_1\nD1,{END_S},300,1,2\nD2,{END_S},300,3,"
    devices = "device_id,timezone,channel_0_categoryId,channel_1_categoryId\nD1,Australia/Sydney,1,7\nD2,,5,"
    table, _ = read_text(tmp_path, zipped(energy=energy, devices=devices))
    assert table[["site", "channel", "role", "kwh"]].values.tolist() == [
        ["D1", "C1", "grid", 1],
        ["D1", "C2", "ev", 2],
        ["D2", "C1", "solar", 3],
    ]


def test_the_export_by_category_warns_that_it_loses_phases(tmp_path):
    text = f"timestamp,duration,eRealKwh_Grid connect,eRealKwh_Air conditioning\n{END_S},300,1,2"
    table, warnings = read_text(tmp_path, text)
    assert table["role"].tolist() == ["hvac", "grid"]
    assert "short of phases" in warnings
