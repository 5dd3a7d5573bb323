import asyncio
import base64
import contextlib
import os
import random
import ssl
import subprocess
import tty

import pynmeagps
import pytest
import trustme

from recursive_lsq.errors import InputError
from recursive_lsq.feed.sources import ntrip
from recursive_lsq.feed.sources.address import PASSWORD_VARIABLE, is_url, parse_address
from recursive_lsq.feed.sources.links import SourceLink
from tests.brokers import DEADLINE_S
from tests.feed.sources.casters import V2, caster, server
from tests.support import free_port, program

DATA = random.Random(0).randbytes(5000)
CHUNKED = V2 + b"Transfer-Encoding: Chunked\r\n\r\n"
TABLE = b"STR;HILL00;x;RTCM 3\r\nSTR;DALE00;x;RTCM 3\r\nSTR;\x1b[2J;\r\nENDSOURCETABLE\r\n"


def chunked(data, size=777):
    parts = [data[start : start + size] for start in range(0, len(data), size)]
    return b"".join(b"%X;name=value\r\n%b\r\n" % (len(part), part) for part in parts) + b"0\r\n\r\n"


async def take(url, size=None, reports=None):
    """So many bytes, over any number of connections; without `size`, all of the first that works."""
    link, got = (
        SourceLink(parse_address(url), ([] if reports is None else reports).append, once=size is None),
        b"",
    )
    async with asyncio.timeout(DEADLINE_S), contextlib.aclosing(link.chunks()) as chunks:
        async for data in chunks:
            got += data
            if size and len(got) >= size:
                break
    return got


async def until(condition):
    async with asyncio.timeout(DEADLINE_S):
        while not condition():
            await asyncio.sleep(0.01)


@pytest.mark.parametrize(
    ("url", "fields"),
    [
        ("serial:///dev/ttyACM0", {"path": "/dev/ttyACM0", "baud": 115200}),
        ("serial://ttyUSB0:38400:8:n:1", {"path": "/dev/ttyUSB0", "baud": 38400}),
        ("serial:///dev/by-path/usb-0:2:1.0?baud=9600", {"path": "/dev/by-path/usb-0:2:1.0", "baud": 9600}),
        ("TCP://[::1]:9000?timeout=5", {"host": "::1", "port": 9000, "timeout_s": 5}),
        (
            "ntrip://a@b.example:p/w#?@x@caster.example/HILL",
            {"username": "a@b.example", "password": "p/w#?@x"},
        ),
        ("ntrip://me:p%25w@caster.example/HILL", {"password": "p%w", "port": 2101, "path": "HILL"}),
        ("ntrips://caster.example/A?gga=55.5,-3.25&version=1", {"port": 443, "position": (55.5, -3.25, 0)}),
    ],
)
def test_addresses(url, fields):
    address = parse_address(url)
    assert {name: getattr(address, name) for name in fields} == fields
    assert "@" not in f"{address} {address!r}"


@pytest.mark.parametrize(
    "url",
    [
        "http://me:secret@caster.example/A",
        "ntrip:/me:secret@caster.example/A",
        "me:secret@caster.example:2101/A",
        "ntrip://me:secret/A",
        "ntrip://me:secret@caster.example/A?password=secret",
        "ntrip://me:secret@caster.example/A?gga=95,0",
        "ntrip://me:secret@caster.example/A%0d%0aHeader",
        "ntrip://me:secret@caster.example/A?version=3",
        "tcp://me:secret@caster.example:1",
        "tcp://caster.example",
        "serial://",
        "serial://ttyS0?baud=fast",
    ],
)
def test_bad_addresses_are_refused_without_being_quoted(url):
    assert is_url(url)
    with pytest.raises(InputError) as refusal:
        parse_address(url)
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize("path", ["-", "log.ubx", "C:\\logs\\a@b.ubx", "logs/12:00@home/a.ubx"])
def test_paths_are_no_urls(path):
    assert not is_url(path)


@pytest.mark.parametrize(
    "reply",
    [b"ICY 200 OK\r\n" + DATA, b"ICY 200 OK\r\n\r\n" + DATA, V2 + b"\r\n" + DATA, CHUNKED + chunked(DATA)],
    ids=["icy", "icy and empty line", "http", "chunked"],
)
async def test_every_form_of_reply_gives_the_data(reply):
    requests = []
    async with caster(reply, requests=requests) as place:
        assert await take(f"ntrip://me:p@ss@{place}/HILL00") == DATA
    lines = requests[0].splitlines()
    assert lines[0] == "GET /HILL00 HTTP/1.1"
    assert {
        "Ntrip-Version: Ntrip/2.0",
        f"Authorization: Basic {base64.b64encode(b'me:p@ss').decode()}",
    } < set(lines)


async def test_a_reply_may_be_cut_anywhere():
    async def drip(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        for byte in CHUNKED + chunked(DATA[:100], 17):
            writer.write(bytes([byte]))
            await asyncio.sleep(0.001)

    async with server(drip) as place:
        assert await take(f"ntrip://{place}/A") == DATA[:100]


async def test_version_1_is_tried_when_2_is_not_understood(monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "secret")
    requests = []
    async with caster(b"", b"ICY 200 OK\r\n" + DATA, requests=requests) as place:
        assert await take(f"ntrip://me@{place}/A") == DATA
    assert [request.splitlines()[0] for request in requests] == ["GET /A HTTP/1.1", "GET /A HTTP/1.0"]
    assert "Ntrip-Version" not in requests[1]
    assert base64.b64encode(b"me:secret").decode() in requests[1]


@pytest.mark.parametrize(
    ("replies", "versions"),
    [
        ([V2 + b"\r\n" + DATA, b"", V2 + b"\r\n" + DATA], "111"),
        ([b"", b"ICY 200 OK\r\n" + DATA, V2 + b"\r\n" + DATA], "101"),
        ([b"", b"SOURCETABLE 200 OK\r\n\r\n" + TABLE, V2 + b"\r\n" + DATA], "1011"),
    ],
    ids=["after it worked", "at first", "at first, and version 1 is refused"],
)
async def test_one_hang_up_does_not_leave_a_source_on_version_1(replies, versions):
    requests = []
    async with caster(*replies, requests=requests) as place:
        assert await take(f"ntrip://{place}/A", 2 * len(DATA)) == 2 * DATA
    assert "".join(request.splitlines()[0][-1] for request in requests) == versions


async def test_a_mountpoint_is_escaped_only_where_a_path_must_be():
    requests = []
    async with caster(V2 + b"\r\n" + DATA, requests=requests) as place:
        await take(f"ntrip://{place}/GPS+GLO(3.2)%20x")
    assert requests[0].startswith("GET /GPS+GLO(3.2)%20x HTTP")


@pytest.mark.parametrize(
    ("reply", "mountpoint", "told"),
    [
        (b"HTTP/1.1 401 Unauthorized\r\n\r\n", "A", "refuses this user name and password"),
        (b"ERROR - Bad Password\r\n", "A", "refuses this user name and password"),
        (b"HTTP/1.1 404 Not Found\r\n\r\n", "A", "does not offer this mountpoint"),
        (b"SOURCETABLE 200 OK\r\n\r\n" + TABLE, "hill0", "among its 2 are HILL00$"),
        (CHUNKED.replace(b"data", b"sourcetable") + chunked(TABLE, 9), "", "are HILL00, DALE00$"),
        (b"HTTP/1.1 301 Moved\r\nLocation: /\r\n\r\n", "A", "redirection"),
    ],
    ids=range(6),
)
async def test_wrong_settings_end_a_source_that_never_worked(reply, mountpoint, told):
    async with caster(reply) as place:
        with pytest.raises(InputError, match=told) as refusal:
            await take(f"ntrip://me:secret@{place}/{mountpoint}")
    assert "secret" not in str(refusal.value)


async def test_a_caster_that_has_worked_is_tried_through_any_fault():
    good, reports = b"ICY 200 OK\r\n" + DATA, []
    faults = [b"HTTP/1.1 401 No\r\n\r\n", CHUNKED + b"zz\r\n"]
    async with caster(good, *faults, good) as place:
        assert await take(f"ntrip://me:secret@{place}/A", 2 * len(DATA), reports) == 2 * DATA
    assert len(reports) == 5
    assert "secret" not in "".join(reports)


async def test_the_position_is_uploaded_again_and_again(monkeypatch):
    monkeypatch.setattr(ntrip, "GGA_INTERVAL_S", 0.01)
    heard = []

    async def network(reader, writer):
        heard.append((await reader.readuntil(b"\r\n\r\n")).split(b"Ntrip-GGA: ")[1][:-2])
        writer.write(V2 + b"\r\n")
        heard.extend([await reader.readline() for _ in range(3)])
        writer.write(DATA)
        await reader.read()

    async with server(network) as place:
        assert await take(f"ntrip://{place}/VRS?gga=-33.999999999,151.25,40", len(DATA)) == DATA
    parsed = [pynmeagps.NMEAReader.parse(sentence) for sentence in heard]
    assert [(gga.lat, gga.lon, gga.alt, gga.quality) for gga in parsed] == [(-34, 151.25, 40, 1)] * 4


async def test_tls_checks_the_certificate(tmp_path):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    requests = []
    async with caster(CHUNKED + chunked(DATA), requests=requests, tls=tls) as place:
        with pytest.raises(InputError, match="not trusted"):
            await take(f"ntrips://me:secret@{place}/A")
        assert requests == []
        assert await take(f"ntrips://me:secret@{place}/A?ca={tmp_path / 'ca.pem'}") == DATA


async def test_fuzzed_replies_raise_only_connection_errors():
    rng, address, outcomes = random.Random(0), parse_address("ntrip://caster.example/A"), set()
    replies = [CHUNKED + chunked(DATA[:60], 20), b"ICY 200 OK\r\n\r\n", b"SOURCETABLE 200 OK\r\n" + TABLE]
    for _ in range(1500):
        reply = bytearray(rng.choice(replies))
        for _ in range(rng.randrange(4)):
            place = rng.randrange(len(reply))
            reply[place : place + 1] = rng.choice(
                [b"", b"\n", b"-", b"F" * 9, b"a:\n" * 200, rng.randbytes(1) * 300]
            )
        reader = asyncio.StreamReader(limit=256)
        reader.feed_data(bytes(reply))
        reader.feed_eof()
        try:
            outcomes.add(len(b"".join([data async for data in await ntrip.read_reply(reader, address)])) > 0)
        except ConnectionError as error:
            assert str(error).isprintable()
            outcomes.add(type(error).__name__)
    assert outcomes == {True, False, "ConnectionError", "NotUnderstood", "Refused"}


async def test_tcp_waits_for_its_server_and_leaves_a_silent_one():
    port, reports, connections = free_port(), [], []

    async def fall_silent(_, writer):
        connections.append(writer)
        writer.write(DATA)

    taking = asyncio.create_task(take(f"tcp://127.0.0.1:{port}?timeout=0.5", 2 * len(DATA), reports))
    await until(lambda: reports)
    with contextlib.closing(await asyncio.start_server(fall_silent, "127.0.0.1", port)):
        assert await taking == 2 * DATA
    for writer in connections:
        writer.close()
    assert "refused" in reports[0]
    assert any("nothing came for 0.5 s" in report for report in reports)


async def test_a_serial_port_may_come_late_and_be_plugged_in_again(tmp_path):
    device, reports, got = tmp_path / "receiver", [], bytearray()

    async def read():
        async for data in SourceLink(parse_address(f"serial://{device}?baud=38400"), reports.append).chunks():
            got.extend(data)

    reading = asyncio.create_task(read())
    for _ in range(2):
        await until(lambda: reports and "trying again" in reports[-1])
        receiver, port = os.openpty()
        tty.setraw(port)
        device.symlink_to(os.ttyname(port))
        # Opening a port empties it, so wait until something gets through.
        await until(lambda fd=receiver: "receiving" in reports[-1] or not os.write(fd, b"."))
        os.write(receiver, DATA[:1000])
        await until(lambda: got.endswith(DATA[:1000]))
        got.clear()
        device.unlink()
        os.close(receiver)
        os.close(port)
    reading.cancel()
    assert sum("receiving" in report for report in reports) == 2


async def test_a_file_is_no_serial_port(tmp_path):
    (tmp_path / "log").write_bytes(DATA)
    with pytest.raises(InputError, match="no serial port"):
        await take(f"serial://{tmp_path / 'log'}")


async def test_str2str_as_a_caster():
    async def repeat(_, writer):
        while True:
            writer.write(DATA[:500])
            await writer.drain()
            await asyncio.sleep(0.05)

    port = free_port()
    async with server(repeat) as place:
        command = [program("str2str"), "-in", f"tcpcli://{place}", "-out", f"ntripc://me:secret@:{port}/HILL"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            try:
                assert DATA[:500] in await take(f"ntrip://me:secret@127.0.0.1:{port}/HILL", 1500)
                with pytest.raises(InputError, match="password"):
                    await take(f"ntrip://me:wrong@127.0.0.1:{port}/HILL")
            finally:
                process.kill()
