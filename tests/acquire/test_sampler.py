import math

import pytest

from pvedge.drivers import DeviceError, Point, Reading
from pvedge.edge.config.site import load_site
from pvedge.edge.model.records import flag_names
from tests.support.site import NOON, FakeSite


def steady(time):
    return {"x": 1.0}


def failing(error):
    def script(time):
        raise error

    return script


@pytest.fixture
def site(tmp_path):
    return FakeSite(tmp_path)


def test_samples_lie_on_the_grid_and_a_record_covers_up_to_its_stamp(site):
    site.add("d", lambda time: {"x": time - NOON}, takes_s=0.4)

    site.run(120)

    assert [(r.time - NOON, r.count, round(r.min), round(r.max)) for r in site.records("d.x")] == [
        (60, 20, 3, 60),
        (120, 20, 63, 120),
    ]


def test_the_period_can_be_set(tmp_path):
    site = FakeSite(tmp_path, site_keys="sample_period_s = 10")
    site.add("d", steady)

    site.run(120)

    assert [(r.count, r.covered_s) for r in site.records("d.x")] == [(6, 60), (6, 60)]


@pytest.mark.parametrize("link", ["own", "shared"])
@pytest.mark.parametrize(
    "script",
    [
        failing(DeviceError("silent")),
        failing(ZeroDivisionError()),
        lambda time: None,
        lambda time: {"x": math.nan, "y": "text", "z": 1e300, "w": math.inf},
        lambda time: {"x": 1 / (int(time) % 2)},  # flapping
    ],
)
def test_a_bad_device_or_driver_loses_only_its_own_samples(site, script, link):
    site.add("bad", script, link=link, takes_s=1)
    site.add("good", steady, link="shared", takes_s=0.1)

    site.run(302)

    assert site.counts("good.x") == [20] * 5
    assert sum(site.counts("bad.x")) <= 50
    assert site.service.sampler.health["good"].missed == 0


def test_links_run_side_by_side(site):
    for name in "abcd":
        site.add(name, steady, takes_s=2.0)

    site.run(62)

    assert [site.counts(f"{name}.x") for name in "abcd"] == [[20]] * 4


def test_a_driver_that_hangs_is_interrupted_and_asked_again(site):
    device = site.add("hung", steady, takes_s=1e9)
    site.add("good", steady)

    site.run(300, (100, lambda: setattr(device, "takes_s", 0)))

    assert site.counts("good.x") == [20] * 5
    assert site.counts("hung.x")[-1] == 20


def test_a_slow_device_gets_fewer_samples_and_leaves_its_neighbour_most(site):
    site.add("slow", steady, link="bus", takes_s=7)
    site.add("good", steady, link="bus", takes_s=0.1)

    site.run(600)

    assert sum(site.counts("good.x")) >= 0.8 * 200
    assert min(site.counts("slow.x")) >= 1


def test_a_full_bus_shares_its_time_evenly_and_still_finds_a_returning_device(site):
    for number in range(12):
        site.add(f"d{number}", steady, link="bus", takes_s=0.5)
    back = site.add("back", failing(DeviceError("silent")), link="bus", takes_s=0.5)

    site.run(600, (200, lambda: setattr(back, "script", steady)))

    for name in [f"d{number}" for number in range(12)] + ["back"]:
        assert all(8 <= count <= 10 for count in site.counts(f"{name}.x")[-4:-1]), name


def test_a_dead_device_backs_off_to_once_a_minute_and_is_found_again(site):
    device = site.add("d", failing(DeviceError("silent")))

    site.run(900, (600, lambda: setattr(device, "script", steady)))

    early = [time for time in device.asked_at if time < NOON + 600]
    assert early[-1] - early[-2] == pytest.approx(60, abs=0.1)
    assert site.counts("d.x")[-4:] == [20] * 4


def test_suspect_and_implausible_values_are_kept_and_flagged(site):
    points = {"p": Point(unit="W"), "t": Point(unit="degC"), "q": Point(), "ok": Point(unit="W")}
    reading = Reading({"p": 11_599_872, "t": 6548.6, "q": 1, "ok": 177}, frozenset({"q"}))
    site.add("d", lambda time: reading, points, rated_power_w=5000)

    site.run(10)

    found = {name: site.records(f"d.{name}", "15min")[0] for name in points}
    assert {name: (r.mean, flag_names(r.flags)) for name, r in found.items()} == {
        "p": (11_599_872, ("out_of_range",)),
        "t": (6548.6, ("out_of_range",)),
        "q": (1, ("suspect",)),
        "ok": (177, ()),
    }


def test_a_derived_channel_is_computed_for_each_sample_before_averaging(tmp_path):
    text = """
        [devices.v]\ndriver = "simulated"\n[devices.i]\ndriver = "simulated"
        [derived]
        p = { expression = "v.dc_voltage * i.dc_current", unit = "W" }
        twice = { expression = "derived.p * 2 / 1000", unit = "kW" }
    """
    site = FakeSite(tmp_path, text)
    site.add("v", lambda time: {"dc_voltage": round(time) % 2 * 10}, takes_s=0.7)
    site.add("i", lambda time: {"dc_current": None if time < NOON + 7 else round(time) % 2 * 2})

    site.run(61)

    [product], [twice] = site.records("derived.p"), site.records("derived.twice")
    assert (product.mean, product.count) == (10, 18)  # the product of the means would be 5
    assert (twice.mean, twice.channel.unit) == (20, "W")


def test_a_restart_merges_into_the_open_intervals_and_keeps_a_counters_increase(site):
    points = {"x": Point(), "e": Point(unit="Wh", kind="counter")}
    device = site.add("d", lambda t: {"x": round(t - NOON), "e": 1000 + round(t - NOON)}, points)

    site.run(80)
    [partial] = site.records("d.x", "15min")
    site.clock.advance(10)
    site.run(900 - 90)

    asked = [round(time - NOON) for time in device.asked_at]
    [quarter], [energy] = site.records("d.x", "15min"), site.records("d.e", "15min")
    assert partial.count == 26
    assert site.counts("d.x") == [20, 16] + [20] * 13
    assert (quarter.count, quarter.mean) == (296, pytest.approx(sum(asked) / 296))
    assert energy.delta == asked[-1] - asked[0]


def test_a_reload_loses_no_sample_and_a_bad_file_leaves_the_old_site_running(tmp_path):
    site = FakeSite(tmp_path, '[devices.a]\ndriver = "simulated"\n')
    problems = []

    def edit(text):
        site.config.write_text(site.config.read_text() + text)
        problems.append(site.service.reload())

    site.run(
        240,
        (59.6, lambda: edit('[devices.b]\ndriver = "simulated"\n')),
        (130, lambda: edit("sead = 2\n")),
    )

    assert (site.counts("a.poa"), site.counts("b.poa")) == ([20] * 4, [20] * 3)
    assert problems[0] is None
    assert 'Did you mean "seed"' in problems[1]
    with pytest.raises(Exception, match="sead"):
        load_site(site.config)


def test_a_slow_links_samples_cover_their_minutes_and_count_alike_in_the_quarter(site):
    device = site.add("d", lambda now: {"x": round(now - NOON) ** 2}, takes_s=7)

    site.run(1000)

    [quarter, _] = site.records("d.x", "15min")
    values = [round(at - NOON) ** 2 for at in device.asked_at if at < NOON + 903]
    assert quarter.count == len(values) < 150
    assert quarter.mean == pytest.approx(sum(values) / len(values))
    assert 0.9 * 900 < quarter.covered_s <= 900  # or its days could never be rated
