"""Real traffic, against what an independent decoder made of it."""

import dataclasses
import json
import struct
from datetime import datetime

import pytest

from pvedge.drivers.campbell import messages, webjson
from pvedge.drivers.campbell.datatypes import DATA_TYPES, EPOCH_1990, encode_nsec
from pvedge.drivers.campbell.definitions import parse_definitions
from pvedge.drivers.campbell.framing import Decoder, encode
from pvedge.drivers.campbell.messages import BMP5, PAKCTRL, Mode
from pvedge.drivers.campbell.model import as_datetime
from pvedge.drivers.campbell.node import Node
from pvedge.drivers.campbell.records import RecordDecoder
from pvedge.simulators.campbell.bmp5 import Responder
from tests.campbell.rig import Rig

HEADER_KEYS = (
    "LinkState DstPhyAddr SrcPhyAddr ExpMoreCode Priority HiProtoCode DstNodeId SrcNodeId HopCnt"
)
SESSIONS = ["cr200x_via_cr800_collect", "cr200x_via_cr800_reconnect"]


@pytest.fixture
def pakbus(shared_data):
    return shared_data / "campbell" / "pakbus"


def expected(path):
    return json.loads(path.with_suffix(".json").read_text())


def session(path):
    lines = path.with_suffix(".hex").read_text().splitlines()
    frames = [bytes.fromhex(line.split()[-1]) for line in lines]
    return list(zip(frames, expected(path), strict=True))


def cr200x_tables(pakbus):
    """The compiler's file has one more leading byte, and lacks the sizes that the logger chose."""
    path = pakbus / "cr200x_compiler_tabledefs.bin"
    content = path.read_bytes()[1:]
    for table in expected(path):
        if size := table.get("InferredLiveTableSize"):
            name = table["TableName"].encode() + b"\0"
            content = content.replace(name + b"\xff" * 4, name + size.to_bytes(4))
    return parse_definitions(content)


def check_records(records, table, wanted, time_key):
    assert [record.number for record in records] == [row["RecNbr"] for row in wanted]
    for record, row in zip(records, wanted, strict=True):
        assert as_datetime(record.logger_time) == datetime.fromisoformat(row[time_key])
        values = dict(zip((column.name for column in table.columns), record.values, strict=True))
        assert values == {
            name: value.strip() if isinstance(value, str) else pytest.approx(value, rel=1e-8)
            for name, value in row["Fields"].items()
        }


def check_message(protocol, kind, body, wanted, tables):
    """Replies must decode to the JSON, and our commands must encode to the captured bytes."""
    if protocol == PAKCTRL and "HopMetric" in wanted:
        hello = (wanted["IsRouter"], wanted["HopMetric"], wanted["VerifyIntv"])
        assert messages.parse_hello(body) == hello
    elif protocol == PAKCTRL and "Settings" in wanted:
        assert body[0] == wanted["Outcome"]  # pvedge never asks for settings
    elif protocol == PAKCTRL:
        assert body.hex() == wanted.get("BodyHex", "")
    elif kind & messages.REPLY:
        assert body[0] == wanted["RespCode"]
        check_reply(kind & ~messages.REPLY, body[1:], wanted, tables)
    else:
        assert body == wanted["SecurityCode"].to_bytes(2) + our_command(kind, wanted)


def our_command(kind, wanted):
    if kind == messages.COLLECT_DATA:
        parameters = [wanted[key] for key in ("P1", "P2") if key in wanted]
        table = wanted["TableNbr"], wanted["TableDefSig"]
        return messages.collect_command(Mode(wanted["CollectMode"]), *table, *parameters)
    if kind == messages.FILE_UPLOAD:
        return messages.upload_command(wanted["FileName"], wanted["FileOffset"], wanted["Swath"])
    return encode_nsec(wanted["Adjustment"][0]) if kind == messages.CLOCK else b""


def check_reply(kind, body, wanted, tables):
    if kind == messages.CLOCK:
        assert as_datetime(messages.parse_clock(body)) == datetime.fromisoformat(wanted["TimeISO"])
    elif kind == messages.PROGRAM_STATUS:
        stats = wanted["Stats"]
        names = (stats["SerialNbr"], stats["OSVer"], stats["ProgName"], stats["ProgSig"])
        found = messages.parse_program_status(body)
        assert found[:6] == (*names, "running", stats["CompResult"].strip())
    elif kind == messages.FILE_UPLOAD:
        assert body == wanted["FileOffset"].to_bytes(4) + bytes.fromhex(wanted["FileDataHex"])
    else:
        decoder = RecordDecoder(tables[wanted["TableNbr"] - 1])
        records, fragment, more = decoder.decode_reply(body)
        assert (fragment, more) == (None, wanted["MoreRecsExist"])
        check_records(records, decoder.table, wanted["Records"], "Time")


@pytest.mark.parametrize("name", ["packets", *SESSIONS])
def test_every_frame_decodes_to_its_json_and_encodes_to_its_bytes(pakbus, name):
    tables = cr200x_tables(pakbus)
    for frame, wanted in session(pakbus / name):
        (packet,) = Decoder().feed(frame)
        header = (*packet[:3], packet.expect_more, packet.priority, *(packet.route or ()))
        assert dict(zip(HEADER_KEYS.split(), header, strict=False)) == wanted["header"]
        assert encode(packet) == frame
        if (message := wanted["message"]) is None:
            assert packet.message == b""
            continue
        kind, transaction = packet.message[:2]
        assert (kind, transaction) == (message["MsgType"], message["TranNbr"])
        check_message(packet.route.protocol, kind, packet.message[2:], message, tables)


@pytest.mark.parametrize("name", SESSIONS)
def test_our_node_picks_the_replies_out_of_a_real_session(pakbus, name):
    heard = [(frame, wanted) for frame, wanted in session(pakbus / name) if wanted["dir"] == "<"]
    node = Node(4093)
    events, _ = node.feed(b"".join(frame for frame, _ in heard))
    replies = [
        (wanted["header"]["SrcNodeId"], BMP5, message["MsgType"] - 0x80, message["TranNbr"])
        for _, wanted in heard
        if (message := wanted["message"]) and wanted["header"]["HiProtoCode"] == BMP5
    ]
    assert [event.subject for event in events if event.subject.protocol == BMP5] == replies
    assert replies and node.decoder.damaged == 0


@pytest.mark.parametrize(("name", "skip"), [("cr1000_os24", 0), ("cr200x_compiler", 1)])
def test_table_definitions_decode_to_their_json(pakbus, name, skip):
    path = pakbus / f"{name}_tabledefs.bin"
    for table, wanted in zip(
        parse_definitions(path.read_bytes()[skip:]), expected(path), strict=True
    ):
        keys = ("TableNbr", "TableName", "TableSize", "TimeType")
        assert dataclasses.astuple(table)[:4] == tuple(wanted[key] for key in keys)
        assert (table.signature, table.interval_s) == (
            wanted["Signature"],
            wanted["TblInterval"][0],
        )
        fields = [
            {
                "ReadOnly": field.read_only,
                "FieldType": DATA_TYPES[field.type_code].name,
                "FieldName": field.name,
                "AliasName": list(field.aliases),
                "Processing": field.processing,
                "Units": field.unit,
                "Description": field.description,
                "BegIdx": field.first_index,
                "Dimension": field.dimension,
                "SubDim": list(field.sub_dimensions),
            }
            for field in table.fields
        ]
        assert fields == wanted["Fields"]


def test_signatures_are_those_that_the_vendors_client_sent(pakbus):
    assert [t.signature for t in cr200x_tables(pakbus)] == [0xB075, 11385, 16280, 34134, 0x7B03]


def test_cr1000_records_decode_to_their_json(pakbus):
    table = parse_definitions((pakbus / "cr1000_os24_tabledefs.bin").read_bytes())[1]
    path = pakbus / "cr1000_os24_collect_body.hex"
    records, _, more = RecordDecoder(table).decode_reply(bytes.fromhex(path.read_text()))
    check_records(records, table.table, expected(path)["Blocks"][0]["RecFrag"], "TimeOfRec")
    assert not more


def test_the_real_status_table_needs_fragments_and_expands_its_arrays(pakbus):
    status = parse_definitions((pakbus / "cr1000_os24_tabledefs.bin").read_bytes())[0]
    names = [column.name for column in status.table.columns]
    assert {"OSVersion", "CommsMemFree(1)", "CommsMemFree(3)"} <= set(names)
    assert len(set(names)) == len(names)
    with pytest.raises(messages.TruncatedError):
        RecordDecoder(status).decode_joined(0, bytes(1000))
    record = RecordDecoder(status).decode_joined(7, struct.pack(">II", 60, 0) + bytes(5000))
    assert (record.logger_time, len(record.values)) == (EPOCH_1990 + 60, len(names))


@pytest.mark.parametrize("name", ["cr6_public_most_recent", "cr1000_hourly_via_pc_web_server"])
def test_web_replies_decode_to_their_json(shared_data, name):
    path = shared_data / "campbell" / "webapi" / f"{name}.json"
    wanted = expected(path)
    identity, page = webjson.parse_data(webjson.parse_object(path.read_bytes()))
    environment = wanted["head"]["environment"]
    assert (identity.serial, identity.model) == (environment["serial_no"], environment["model"])
    assert identity.program.startswith("CPU:") and not page.more
    assert [c.name for c in page.table.columns] == [f["name"] for f in wanted["head"]["fields"]]
    for record, row in zip(page.records, wanted["data"], strict=True):
        assert record.number == row["no"]
        assert as_datetime(record.logger_time) == datetime.fromisoformat(row["time"])
        assert record.values == [None if value == "NAN" else value for value in row["vals"]]


def test_the_driver_collects_a_real_cr1000s_bytes(pakbus, monkeypatch):
    """The simulator only carries them: the definitions and the records are the logger's own."""
    definitions = (pakbus / "cr1000_os24_tabledefs.bin").read_bytes()
    path = pakbus / "cr1000_os24_collect_body.hex"
    body, wanted = bytes.fromhex(path.read_text()), expected(path)["Blocks"][0]["RecFrag"]
    seconds, size = int.from_bytes(body[8:12]), (len(body) - 17) // 6

    def upload(_, reader):
        reader.text(), reader.take(1)
        offset = reader.unsigned(4)
        return b"\0" + offset.to_bytes(4) + definitions[offset : offset + 128]

    def collect(_, reader):
        mode, table = reader.unsigned(1), reader.take(4)
        assert table.hex() == "00029ea7"
        newest = struct.pack(">HIHII", 2, 89057, 1, seconds + 300, 0) + body[-1 - size :]
        return b"\0" + (newest if mode == Mode.NEWEST else body)

    monkeypatch.setattr(Responder, "_upload", upload)
    monkeypatch.setattr(Responder, "_collect", collect)
    points = {f"p{n}": {"history_field": name} for n, name in enumerate(wanted[0]["Fields"])}
    rows = Rig().collect(history_table="Table1", live_table=None, points=points, utc_offset="Z")
    for (time, row), record in zip(rows, wanted, strict=True):
        assert as_datetime(time) == datetime.fromisoformat(record["TimeOfRec"])
        assert [row[point].mean for point in points] == pytest.approx([*record["Fields"].values()])
