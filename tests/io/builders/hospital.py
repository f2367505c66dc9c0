"""Files of the hospital formats, laid out after their standards, each with a made-up patient.

Unless told otherwise, each holds ``COUNTS`` as leads II and V5 at 500 Hz and 2.5 uV a count.
"""

import base64
import binascii
import struct

import numpy as np
import pydicom

from dfbank.data import synthetic_ecg

_ECG = synthetic_ecg(4, 500)[0]
COUNTS = np.round(400 * np.stack([_ECG, -0.6 * np.roll(_ECG, 3) + 0.1])).astype("<i2")
MICROVOLTS = 2.5 * COUNTS
BEAT = COUNTS[:, :600] // 2
NAME, NUMBER, BORN = "Zyxwright", "PID7731905", "1931"
LEADS = ("II", "V5")


def _base64(counts):
    return base64.encodebytes(counts.tobytes()).decode()


def _coded(value, scheme, meaning):
    item = pydicom.Dataset()
    item.CodeValue, item.CodingSchemeDesignator, item.CodeMeaning = value, scheme, meaning
    return [item]


def dicom_group(counts=COUNTS, codes=("5.6.3-9-2", "5.6.3-9-7"), channel=None, **fields):
    group = pydicom.Dataset()
    group.WaveformOriginality, group.SamplingFrequency = "ORIGINAL", 500
    group.NumberOfWaveformChannels, group.NumberOfWaveformSamples = counts.shape
    group.WaveformBitsAllocated = 8 * counts.itemsize
    group.WaveformSampleInterpretation = {"i1": "SB", "i2": "SS", "u2": "US", "i4": "SL"}[
        counts.dtype.str[1:]
    ]
    group.add_new("WaveformData", "OW", counts.T.tobytes())
    group.ChannelDefinitionSequence = [pydicom.Dataset() for _ in codes]
    for definition, code in zip(group.ChannelDefinitionSequence, codes, strict=True):
        settings = {"ChannelSensitivity": 2.5, "unit": "uV", "meaning": "A lead"} | (channel or {})
        definition.ChannelSourceSequence = _coded(code, "SCPECG", settings.pop("meaning"))
        definition.ChannelSensitivityUnitsSequence = _coded(settings.pop("unit"), "UCUM", "unit")
        definition.update(settings)
    for key, value in fields.items():
        group.add_new(
            key, "OW" if isinstance(value, bytes) else pydicom.datadict.dictionary_VR(key), value
        )
    return group


def dicom(path, groups=None, syntax=pydicom.uid.ExplicitVRLittleEndian, kind=None):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID = kind or pydicom.uid.TwelveLeadECGWaveformStorage
    dataset.SOPInstanceUID, dataset.AcquisitionDateTime = "1.2.3", "20240301090000+0100"
    dataset.PatientName, dataset.PatientID, dataset.PatientBirthDate = NAME, NUMBER, f"{BORN}0203"
    median = dicom_group(BEAT, MultiplexGroupLabel="MEDIAN BEAT")
    dataset.WaveformSequence = [median, dicom_group()] if groups is None else groups
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as(path, enforce_file_format=True)
    return path


def aecg_set(counts=COUNTS, leads=LEADS, step="0.002 s", scale="2.5 uV", origin="0 uV", at="0900"):
    def quantity(tag, text):
        return '<{} value="{}" unit="{}"/>'.format(tag, *text.split())

    head = f'<head value="20240301{at}00"/>{quantity("increment", step)}'
    values = {"TIME_ABSOLUTE": head} | {
        f"MDC_ECG_LEAD_{lead}": quantity("origin", origin)
        + f"{quantity('scale', scale)}<digits>{' '.join(map(str, row))}</digits>"
        for lead, row in zip(leads, counts, strict=True)
    }
    sequences = "".join(
        f'<component><sequence><code code="{code}"/><value>{value}</value></sequence></component>'
        for code, value in values.items()
    )
    return f"<component><sequenceSet>{sequences}</sequenceSet></component>"


def aecg(path, series=None):
    series = series or [("REPRESENTATIVE_BEAT", aecg_set(BEAT)), ("RHYTHM", aecg_set())]
    body = "".join(
        f'<component><series><code code="{code}"/>{sets}</series></component>'
        for code, sets in series
    )
    path.write_text(
        f'<?xml version="1.0"?><!--{" a licence " * 600}--><AnnotatedECG xmlns="urn:hl7-org:v3">'
        f'<subject><id extension="{NUMBER}"/><name>{NAME}</name><birthTime value="{BORN}0203"/>'
        f"</subject>{body}</AnnotatedECG>"
    )
    return path


def muse(path, kinds=("Median", "Rhythm"), base=500, exponent=0, step="2.5", encoding="cp1252"):
    waveforms = "".join(
        f"<Waveform><WaveformType>{kind}</WaveformType><SampleBase>{base}</SampleBase>"
        f"<SampleExponent>{exponent}</SampleExponent>"
        + "".join(
            f"<LeadData><LeadAmplitudeUnitsPerBit>{step}</LeadAmplitudeUnitsPerBit>"
            f"<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits><LeadID>{lead}</LeadID>"
            f"<WaveFormData>{_base64(row)}</WaveFormData></LeadData>"
            for lead, row in zip(LEADS, COUNTS if kind == "Rhythm" else BEAT, strict=True)
        )
        + "</Waveform>"
        for kind in kinds
    )
    path.write_text(
        f'<?xml version="1.0" encoding="{encoding}"?>\n<!DOCTYPE RestingECG SYSTEM "restecg.dtd">\n'
        f"<RestingECG><PatientDemographics><PatientID>{NUMBER}</PatientID><PatientLastName>{NAME}§"
        f"</PatientLastName><DateofBirth>02-03-{BORN}</DateofBirth></PatientDemographics>"
        "<TestDemographics><AcquisitionDate>03-01-2024</AcquisitionDate><AcquisitionTime>09:00:00"
        f"</AcquisitionTime></TestDemographics>{waveforms}</RestingECG>",
        encoding,
    )
    return path


def xli(row):
    """One lead: second differences as high bytes and then low ones, in ten-bit literal codes."""
    row = row.astype(int)
    residues = np.r_[2 * row[1:-1] - row[:-2] - row[2:], 0]
    words = np.r_[row[:2], residues[1:] + 64].astype(">i2")
    planes = words.view(np.uint8).reshape(-1, 2).T.ravel()
    bits = "".join(f"{code:010b}" for code in [*planes, 1023])
    packed = int(bits + "0" * (-len(bits) % 8), 2).to_bytes(-(-len(bits) // 8), "big")
    return struct.pack("<ihh", len(packed), 1, residues[0]) + packed


def sierra(path, stored=COUNTS, leads=LEADS, encoding="utf-16", declared="UTF-16", packed=False):
    data = np.frombuffer(b"".join(map(xli, stored)), np.uint8) if packed else stored
    path.write_text(
        f'<?xml version="1.0" encoding="{declared}"?>\n'
        '<restingecgdata xmlns="http://www3.medical.philips.com"><documentinfo><documenttype>'
        "PhilipsECG</documenttype><documentversion>1.04</documentversion></documentinfo>"
        '<dataacquisition date="2024-03-01" time="09:00:00"><signalcharacteristics><samplingrate>'
        "500</samplingrate><resolution>2.5</resolution></signalcharacteristics></dataacquisition>"
        f"<patient><generalpatientdata><patientid>{NUMBER}</patientid><name><lastname>{NAME}é"
        f"</lastname></name><age><dateofbirth>{BORN}-02-03</dateofbirth></age></generalpatientdata>"
        '</patient><waveforms><parsedwaveforms dataencoding="Base64" durationperchannel="4000" '
        + 'compression="XLI" '
        * packed
        + f'numberofleads="{len(leads)}" leadlabels="{" ".join(leads)}">{_base64(data)}'
        "</parsedwaveforms></waveforms></restingecgdata>",
        encoding,
    )
    return path


def _checked(body):
    return struct.pack("<H", binascii.crc_hqx(body, 0xFFFF)) + body


def _huffman(values):
    """The standard's default table."""
    bits = "".join(
        "0" if not value
        else "1" * abs(value) + "0" + str(int(value < 0)) if abs(value) <= 8
        else "1" * 10 + f"{value & 0xFFFF:016b}"
        for value in values.tolist()
    )  # fmt: skip
    return int(bits + "0" * (-len(bits) % 16), 2).to_bytes(2 * -(-len(bits) // 16), "big")


def scp(path, interval_us=2000, starts=(1, 1), packed=False, bimodal=False):
    def section(number, body):
        body += bytes(len(body) % 2)
        return _checked(struct.pack("<HIBB6s", number, 16 + len(body), 20, 20, b"SCPECG") + body)

    tags = {
        0: NAME.encode() + b"\0", 2: NUMBER.encode() + b"\0",
        10: struct.pack("<HBB", int(BORN), 2, 3), 25: struct.pack("<HBB", 2024, 3, 1),
        26: b"\x09\0\0", 255: b"",
    }  # fmt: skip
    rows = [
        _huffman(np.r_[row[:2], np.diff(row, 2)]) if packed else row.tobytes() for row in COUNTS
    ]
    spans = zip(starts, (2, 7), strict=True)
    bodies = {
        1: b"".join(struct.pack("<BH", tag, len(value)) + value for tag, value in tags.items()),
        **({2: struct.pack("<H", 19999)} if packed else {}),
        3: b"\x02\x14" + b"".join(struct.pack("<IIB", at, at + 1999, lead) for at, lead in spans),
        6: struct.pack("<HHBB2H", 2500, interval_us, 2 * packed, bimodal, *map(len, rows))
        + b"".join(rows),
    }
    sections = {number: section(number, body) for number, body in bodies.items()}
    pointers, place = struct.pack("<HII", 0, 136, 7), 143
    for number in range(1, 12):
        size = len(sections.get(number, b""))
        pointers += struct.pack("<HII", number, size, place * bool(size))
        place += size
    content = section(0, pointers) + b"".join(sections.values())
    path.write_bytes(_checked(struct.pack("<I", 6 + len(content)) + content))
    return path


def ishne(path, counts=COUNTS, codes=(6, 15), promised=None):
    def twelve(values):
        return struct.pack("<12h", *values, *[-9] * (12 - len(values)))

    comment, count = f"About {NAME}".encode(), len(counts)
    sizes = len(comment), promised or counts.shape[1], 522, 522 + len(comment)
    header = struct.pack("<4ih40s40s20s2h", *sizes, 1, b"A", NAME.encode(), NUMBER.encode(), 1, 0)
    header += struct.pack("<13h", 3, 2, int(BORN), 1, 3, 2024, 1, 3, 2024, 9, 0, 0, count)
    header += twelve(codes) + twelve([1] * count) + twelve([2500] * count)
    header += struct.pack("<h40sh248x", 0, b"digital", 500)
    path.write_bytes(b"ISHNE1.0" + _checked(header + comment) + counts.T.tobytes())
    return path


def mfer_tag(tag, value):
    return bytes([tag, 0x84]) + struct.pack(">I", len(value)) + value


def mfer(path, order=">", block=2000, interval=(1, -3, 2), preamble=True, pressure=False):
    """``interval`` is a unit (0 for hertz, 1 for seconds), a power of ten and a mantissa."""

    def number(tag, layout, *values):
        value = struct.pack(order + layout, *values)
        return bytes([tag, len(value)]) + value

    def channel(index, definitions):
        return bytes([0x3F, index, len(definitions)]) + definitions

    content = b"\x40\x20" + b"MFR Standard 12 leads ECG".ljust(32) if preamble else b""
    content += bytes([1, 1, order == "<"]) + mfer_tag(0x81, NAME.encode())
    content += mfer_tag(0x82, NUMBER.encode())
    content += number(0x83, "BHHBB", 93, 0, int(BORN), 13, 3)  # a month that makes a warning
    content += number(0x85, "H5B", 2024, 3, 1, 9, 0, 0) + number(0x0B, "Bbi", *interval)
    content += number(0x0C, "Bbh", 0, -9, 2500) + number(0x04, "I", block)
    content += number(0x05, "I", 2 + pressure) + number(0x06, "I", 2000 // block)
    content += channel(0, number(0x09, "B", 2)) + channel(1, number(0x09, "B", 7))
    blocks = [row.reshape(-1, block) for row in COUNTS]
    if pressure:
        own = number(0x0B, "Bbi", 0, 0, 125) + number(0x04, "I", block // 4)
        content += channel(2, number(0x09, "B", 143) + number(0x0C, "Bbh", 1, -1, 5) + own)
        blocks.append(np.arange(500).reshape(-1, block // 4))
    path.write_bytes(content + mfer_tag(0x1E, np.hstack(blocks).astype(f"{order}i2").tobytes()))
    return path
