"""Bases and shared corrections: each has one place in a rover's input, whatever the service goes through."""

import json
import random

import pytest

from recursive_lsq.config import Config
from recursive_lsq.gnss.precise.products import ClockSample, ProductsMessage
from recursive_lsq.gnss.precise.ssr_message import ClockCorrection, CorrectionsMessage
from recursive_lsq.streams.messages.codec import encode_message
from tests.service.scenes import gnss, linear, recorded, station, undisturbed

TOW = 302400


def rovers_of(base):
    return Config({"streams": {"rover*": {"gnss": {"base": base}}}})


def order(folder, name):
    """Each epoch of a stream's log, as the name of its base or "own", and its second."""
    epochs = (m for m in recorded(folder, name) if m["type"] in ("epoch", "base"))
    return [(m["station"]["name"] if m["type"] == "base" else "own", m["tow"] - TOW) for m in epochs]


@pytest.mark.parametrize("seed", range(4))
async def test_a_bases_epochs_keep_their_place_through_any_mix_of_lag_checkpoints_and_crashes(
    bench, tmp_path, seed
):
    draw = random.Random(seed)
    orbits, *epochs = gnss(16, satellites=7)
    base = station(16)
    script = [("rover-1/in", orbits)]
    for second, epoch in enumerate(epochs):
        script += [("rover-1/in", epoch), *([("rover-2/in", epoch)] if second >= 8 else [])]
        if second % 4 == 3:  # several epochs at once, which take several turns
            script.append(("mast/raw", b"".join(base[second - 3 : second + 1])))
    service = bench(stream_config=rovers_of("mast"), record_dir=str(tmp_path / "logs"))
    for topic, payload in script:
        service.send(topic, payload)
        for action in draw.choices(["work", "publish", "note", "checkpoint", "crash"], [5, 1, 1, 2, 1], k=3):
            match action:
                case "work":
                    service.engine.work(1e-4)
                case "publish":
                    service.publish()
                case "note":
                    service.engine.note_progress()
                case "checkpoint":
                    await service.checkpointer.round()
                case "crash":
                    service.restart()
    service.finish()

    fours = [range(start, start + 4) for start in range(0, 16, 4)]
    expected = [(source, second) for four in fours for source in ("own", "mast") for second in four]
    assert order(tmp_path / "logs", "rover-1") == expected
    assert order(tmp_path / "logs", "rover-2") == expected[16:]
    (log,) = (tmp_path / "logs").glob("rover-1.*")
    assert list(dict.fromkeys(service.states("rover-1"))) == undisturbed(
        "rover-1", log.read_bytes().splitlines(), config=rovers_of("mast").for_stream("rover-1")
    )
    assert len(set(service.states("mast"))) == 16
    assert not service.engine.relays.pending
    assert (service.engine.backlog, service.engine.shared_backlog) == (0, 0)


def test_a_json_base_is_passed_on_once_and_a_rover_does_not_wait_for_it(bench, tmp_path):
    orbits, *epochs = gnss(4, satellites=7)
    service = bench(stream_config=rovers_of("mast"), record_dir=str(tmp_path))
    service.send("rover/in", orbits, *epochs[:2])
    service.finish()
    assert len(service.states("rover")) == 2
    service.send("mast/in", epochs[0], epochs[1], epochs[1], epochs[0], b"junk")
    service.finish()
    assert order(tmp_path, "rover") == [("own", 0), ("own", 1), ("mast", 0), ("mast", 1)]


def test_another_services_base_is_read_but_not_published(bench, tmp_path):
    orbits, epoch = gnss(1, satellites=7)
    service = bench(stream_config=rovers_of("mast"), streams=("rover",), record_dir=str(tmp_path))
    assert "lsq/mast/raw" in service.intake.subscriptions()
    service.send("rover/in", orbits, epoch)
    service.send("mast/raw", *station(4))
    service.send("other/raw", *station(1))
    service.finish()
    assert order(tmp_path, "rover") == [("own", 0), *(("mast", second) for second in range(4))]
    assert {item.stream for item in service.published} == {"rover"}
    assert "other" not in service.engine.queues


async def test_a_rover_takes_the_nearest_base_and_another_when_that_falls_silent(bench, tmp_path):
    orbits, *epochs = gnss(120, satellites=7, motion="static")
    near, far = station(10, north_km=2), station(120, north_km=-9)
    service = bench(stream_config=Config({"gnss": {"base": "nearest"}}), record_dir=str(tmp_path))
    service.send("rover/in", orbits)
    for second, epoch in enumerate(epochs):
        service.send("far/raw", far[second])
        service.send("near/raw", *near[second : second + 1])
        service.send("rover/in", epoch)
        service.finish()
        if second == 5:
            await service.checkpointer.round()
            service.restart()
    chosen = [event["message"] for event in service.events("rover") if event["kind"] == "base_chosen"]
    assert list(dict.fromkeys(chosen)) == [
        "the nearest base is near, 2.0 km away",
        "the nearest base is far, 9.0 km away",
    ]
    from_bases = [each for each in order(tmp_path, "rover") if each[0] != "own"]
    change = from_bases.index(("near", 9)) + 1
    assert from_bases[change - 5 : change] == [("near", second) for second in range(5, 10)]
    assert from_bases[change:] and all(
        name == "far" and second > 9 + 90 for name, second in from_bases[change:]
    )


async def test_corrections_reach_every_gnss_stream_and_products_also_those_that_start_later(bench, tmp_path):
    clock = ClockCorrection(sat="G01", c0_m=0.1)
    corrections = encode_message(CorrectionsMessage(source="s", week=2400, tow=TOW, clocks=(clock,)))
    sample = ClockSample(product="p", week=2400, tow=TOW, interval_s=30, sats=["G01"], offset_s=[1e-4])
    products = encode_message(ProductsMessage(clocks=[sample]))
    orbits, first, second = gnss(2, satellites=7)
    service = bench(record_dir=str(tmp_path))
    service.send("early/in", orbits, first)
    service.send("fit/in", *linear(1))
    service.send("_corrections", corrections)
    service.send("_corrections/in", products, first)
    service.send("_corrections/raw", station(1)[0])
    service.finish()
    await service.checkpointer.round()
    service.restart()
    service.send("early/in", second)
    service.send("late/in", second)
    service.finish()

    def types(name):
        return [message["type"] for message in recorded(tmp_path, name)]

    assert types("early")[:5] == ["ephemeris", "epoch", "corrections", "products", "ephemeris"]
    assert types("early").count("epoch") == 2 and "base" not in types("early")
    assert (types("late"), types("fit")) == (["products", "epoch"], ["linear"])
    assert "takes only" in service.events("_service")[0]["message"]
    assert json.loads(service.states("early")[-1])["epoch"] == 2
    assert not [item for item in service.published if item.stream == "_corrections"]
