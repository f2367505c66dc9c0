import datetime
from dataclasses import replace

import numpy as np
import pytest
import scipy.io

import dfbank
from dfbank.io.formats import open_all, write

ECG = np.round(300 * np.sin(np.arange(500) / 9))
PULSE = np.round(90 + 20 * np.cos(np.arange(500) / 40))
BOTH = np.c_[PULSE, ECG]


def cells(*values):
    array = np.empty(len(values), object)
    array[:] = values
    return array


def structs(**fields):
    return np.rec.fromarrays([cells(*values) for values in fields.values()], names=list(fields))


@pytest.fixture
def save(tmp_path):
    def run(variables):
        scipy.io.savemat(tmp_path / "rec.mat", variables)
        return tmp_path / "rec.mat"

    return run


@pytest.mark.parametrize(
    "variables",
    [
        {"signal": BOTH, "header": {"desc": ["ABP", "II"], "units": ["mV", "uV"]}},
        {"signal": BOTH, "a": {"b": {"cols": cells("Pressure", "EKG")}}, "unit": "uV"},
        {"data": BOTH.T, "chanlocs": structs(labels=["Pleth", "ECG"], unit=["uV", "uV"])},
        {
            "val": BOTH,
            "siginfo": structs(
                File=["ecg1.dat", "ecg2.dat"], Description=["ABP", "V5"], Units=["mV", "uV"]
            ),
        },
        {"data": cells(PULSE, ECG), "info": {"titles": ["Pulse", "ECG"], "units": ["mV", "uV"]}},
        {"channel": structs(name=["Pulse", "ECG"], units=["mV", "uV"], values=[PULSE, ECG])},
        {
            "ch1": {"title": "BP", "units": "mmHg", "values": np.r_[PULSE, PULSE], "fs": 500},
            "ch2": {"title": "ECG", "units": "uV", "values": ECG, "fs": 250},
        },
        {"pressure": {"data": PULSE, "unit": "mV"}, "ecg": {"data": ECG, "unit": "uV"}},
    ],
)
def test_names_are_found_wherever_they_are_kept(save, variables):
    (lead,) = dfbank.read(save(variables | {"rate": 250})).ecg
    assert (lead.unit, lead.fs) == ("uV", 250)
    np.testing.assert_array_equal(lead.samples, ECG)


def test_people_never_name_channels(save):
    people = structs(name=["Art", "La"], unit=["", ""])
    recording = dfbank.read(save({"data": BOTH, "patients": people, "by": ["Ada", "Bob"]}), 250)
    assert [channel.name for channel in recording.channels] == ["data 0", "data 1"]


def check_copy_of_all(path):
    """With a corrected rate, and each block's ECG divided by its number."""
    found, copy = open_all(path, 500), path.with_name("copy.mat")
    changed = [
        replace(each, channels=(*each.channels[:-1], lead.changed(lead.samples / number)))
        for number, each in enumerate(found, 2)
        for lead in each.ecg
    ]
    found.rewrite(iter(changed), copy)
    for new, again in zip(changed, dfbank.read_all(copy), strict=True):
        assert again.ecg[0].fs == 500
        for expected, channel in zip(new.channels, again.channels, strict=True):
            np.testing.assert_array_equal(channel.samples, expected.samples)


def labchart(**others):
    """Pulse at 100 Hz and ECG at 250 Hz."""
    return {
        "data": np.r_[PULSE[:200], ECG],
        "datastart": [[1.0], [201.0]],
        "dataend": [[200.0], [700.0]],
        "samplerate": [[100.0], [250.0]],
        "titles": ["Finger pulse", "Channel 2"],
        "unittext": ["V", "mV"],
        "unittextmap": [[1.0], [2.0]],
        "tickrate": 250.0,
        "blocktimes": 739312.375,
        "com": [[-1, 1, 125, 1, 2]],
        "comtext": ["unused", "stand up"],
    } | others


@pytest.mark.parametrize("fs", [None, 500])
@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (16, 0.25)])
def test_labchart_channels_are_parted_and_copied_back(save, tmp_path, fs, offset, scale):
    variables = labchart()
    if offset:
        variables["data"] = variables["data"].astype("i2")
        variables |= {"scaleoffset": [[0], [offset]], "scaleunits": [[1], [scale]]}
    recording = dfbank.read(save(variables), fs)
    pulse, lead = recording.channels
    assert recording.ecg == (lead,)
    assert (lead.unit, lead.fs, recording.per_frame) == ("mV", fs or 250, [2, 5])
    np.testing.assert_array_equal(lead.samples, (ECG + offset) * scale)
    assert recording.annotations == ((125 / lead.fs, None, "stand up"),)
    assert recording.start_date == datetime.date(2024, 3, 1)
    assert recording.start_time == datetime.time(9)

    write(replace(recording, channels=(pulse, lead.changed(lead.samples / 8))), tmp_path / "o.mat")
    again = dfbank.read(tmp_path / "o.mat")
    assert (again.ecg[0].fs, again.annotations) == (lead.fs, recording.annotations)
    np.testing.assert_array_equal(again.ecg[0].samples, lead.samples / 8)
    np.testing.assert_array_equal(
        scipy.io.loadmat(tmp_path / "o.mat")["data"][0, :200], PULSE[:200]
    )


def test_each_labchart_block_is_a_recording(save):
    variables = labchart(
        data=np.r_[PULSE[:200], ECG, -ECG[:300]],
        datastart=[[1, -1], [201, 701]],
        dataend=[[200, -1], [700, 1000]],
        samplerate=[[100, 0], [250, 400]],
        unittextmap=[[1, -1], [2, 1]],
        tickrate=[250, 400],
        blocktimes=[739312.375, 739312.5],
    )
    check_copy_of_all(save(variables))
    first, second = dfbank.read_all(save(variables))
    assert [(len(each.channels), len(each.annotations)) for each in (first, second)] == [
        (2, 1),
        (1, 0),
    ]
    assert (second.ecg[0].fs, second.ecg[0].unit, second.start_time.hour) == (400, "V", 12)
    np.testing.assert_array_equal(second.ecg[0].samples, -ECG[:300])


def test_labchart_may_number_its_blocks_instead(save):
    variables = {}
    for block, (length, fs) in enumerate([(500, 250), (300, 400)], 1):
        variables[f"data_block{block}"] = BOTH[:length].T
        variables[f"ticktimes_block{block}"] = np.arange(length) / fs
        variables[f"titles_block{block}"] = ["Pulse", "ECG"]
        variables[f"units_block{block}"] = ["V", "mV"]
    check_copy_of_all(save(variables))
    leads = [lead for each in dfbank.read_all(save(variables)) for lead in each.ecg]
    assert [(c.name, c.unit, c.fs, len(c.samples)) for c in leads] == [
        ("ECG", "mV", 250, 500),
        ("ECG", "mV", 400, 300),
    ]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"dataend": [[200], [701]]}, "promises more"),
        ({"dataend": [[200]]}, "do not fit together"),
        ({"samplerate": [[0], [np.nan]]}, "do not fit together"),
    ],
)
def test_a_labchart_export_that_contradicts_itself_is_refused(save, change, cause):
    with pytest.raises(dfbank.DfbankError, match=cause):
        dfbank.read(save(labchart(**change)))
