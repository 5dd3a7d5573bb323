"""A receiver that stops sending observations in mid-run."""

import pytest

from recursive_lsq.feed.origins import Live
from recursive_lsq.feed.outgoing import DecodingPacker, RawPacker
from recursive_lsq.feed.watch import EpochWatch
from tests.formats.raw.frames import DATE, TOW, msm, nmea

SECOND_OF_NMEA = nmea("GNGGA,120000.00,5200.00000,N,00422.00000,E,1,12,0.8,3.0,M,47.0,M,,") * 4


@pytest.mark.parametrize("packer", [DecodingPacker(DATE), RawPacker(DATE, live=True)], ids=["json", "raw"])
async def test_a_fall_back_to_nmea_is_reported_once_and_so_is_its_end(packer):
    async def receiver():
        for second in range(300):
            yield SECOND_OF_NMEA + (b"" if 100 <= second < 290 else msm(1077, (TOW + second) * 1000))

    reports = []
    epochs = [
        each async for each in Live("port", receiver(), packer, reports.append).messages() if each.message
    ]
    assert len(epochs) == 110
    assert len(reports) == 2
    assert "port: the observations have stopped, and the receiver sends only NMEA" in reports[0]
    assert reports[1] == "port: observations are coming again"


@pytest.mark.parametrize(("interval_s", "reported_at_s"), [(1, 11), (30, 90)])
def test_a_lapse_is_measured_in_the_sources_own_intervals(interval_s, reported_at_s):
    reports, packer = [], DecodingPacker(DATE)
    watch = EpochWatch(lambda _: reports.append(second - 120), list)
    for second in range(300):
        has_epoch = second <= 120 and second % interval_s == 0
        data = SECOND_OF_NMEA + msm(1077, (TOW + second) * 1000) * has_epoch
        watch.observe(data, packer.feed(data), second)
    assert reports == [pytest.approx(reported_at_s, rel=0.1)]
