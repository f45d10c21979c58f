"""A wrong clock overwrites nothing, doubles nothing and deletes nothing."""

import pytest

from pvedge.edge.model.records import flag_names
from tests.support.fake_time import utc
from tests.support.site import NOON, FakeSite

DAY_S = 86400


def site_with_true_time(tmp_path, error_s, **keys):
    """Its device reads the true seconds since noon, whatever the clock says."""
    site = FakeSite(tmp_path, start=NOON + error_s + 0.5, trusted=not error_s, **keys)
    site.true_start = 0.5
    site.add("d", lambda _: {"x": round(site.true_start + site.clock.elapsed_s)})
    return site


def correct(site, error_s):
    def ntp_arrives():
        site.clock.step(-error_s)
        site.clock.trusted = True

    return ntp_arrives


def assert_true_and_whole(site, seconds, tolerance_s=0):
    for tier in ("1min", "15min"):
        records = site.records("d.x", tier)
        assert sum(record.count for record in records) == seconds // 3
        for record in records:
            assert record.time - record.interval_s - tolerance_s < NOON + record.min
            assert NOON + record.max <= record.time + tolerance_s
            assert "untrusted_clock" not in flag_names(record.flags)


@pytest.mark.parametrize("error_s", [-NOON + 3600, -7200, -120, 120, 600, 400 * DAY_S])
def test_records_from_a_wrong_clock_are_flagged_and_then_restamped(tmp_path, error_s):
    site = site_with_true_time(tmp_path, error_s)
    flags = []

    site.run(
        2400,
        (1100, lambda: flags.extend(flag_names(r.flags) for r in site.records("d.x"))),
        (1230, correct(site, error_s)),
    )

    assert flags == [("untrusted_clock",)] * 18
    assert_true_and_whole(site, 2400)
    assert flag_names(site.records("d.x")[0].flags) == ("restamped",)
    assert site.sql("SELECT count(*) FROM set_aside") == [(0,)]


def test_an_error_of_odd_seconds_leaves_at_most_half_a_minute(tmp_path):
    site = site_with_true_time(tmp_path, -1005)

    site.run(1200, (600, correct(site, -1005)))

    [(aside,)] = site.sql("SELECT total(count) FROM set_aside")
    assert aside <= 20  # the minute in which the two stretches meet may be overfull
    assert_true_and_whole(site, 1200 - 3 * aside, tolerance_s=30)


def test_a_boot_behind_the_stored_records_overwrites_none_of_them(tmp_path):
    site = site_with_true_time(tmp_path, 0)
    site.run(900)
    before = site.records("d.x")
    site.clock.reboot(NOON + 300.5)  # ten minutes behind
    site.clock.trusted, site.true_start = False, 900.5

    site.run(900)
    assert site.records("d.x")[:15] == before
    correct(site, -600)()
    site.run(300)  # another process, in the same boot

    assert_true_and_whole(site, 2100)


def test_a_confirmed_clock_only_loses_its_flag(tmp_path):
    site = site_with_true_time(tmp_path, 0)
    site.clock.trusted = False

    site.run(600, (200, lambda: site.clock.confirm("a technician")))

    assert_true_and_whole(site, 600)
    assert {record.flags for record in site.records("d.x")} == {0}


def test_a_confirmation_ends_with_a_step_or_a_reboot(tmp_path):
    clock = FakeSite(tmp_path, trusted=False).clock
    for change in (lambda: clock.step(10), lambda: clock.reboot(clock.booted_at)):
        clock.confirm("a technician")
        clock.advance(DAY_S)
        assert clock.voucher() == "a technician"
        change()
        assert not clock.is_trusted()


@pytest.mark.parametrize("step_s", [-300, 300])
def test_a_step_of_a_trusted_clock_keeps_every_sample_once(tmp_path, step_s):
    site = site_with_true_time(tmp_path, 0)

    site.run(1200, (600, lambda: site.clock.step(step_s)))

    [(aside,)] = site.sql("SELECT total(count) FROM set_aside")
    assert set(site.counts("d.x")) == {20}
    assert sum(site.counts("d.x")) + aside == 400
    assert [record.max for record in site.records("d.x")[:10]] == list(range(60, 601, 60))
    assert [event.kind for event in site.events()] == ["clock_step"]


@pytest.mark.parametrize("night", ["2027-03-14T08:00:00", "2027-11-07T07:00:00"])
def test_daylight_saving_leaves_the_records_evenly_spaced(tmp_path, night):
    site = FakeSite(tmp_path, start=utc(night) + 0.5, site_keys="sample_period_s = 30")
    site.add("d", lambda _: {"x": 1})

    site.run(7200)

    quarters = [(r.time - utc(night), r.count) for r in site.records("d.x", "15min")]
    assert quarters == [(900 * n, 30) for n in range(1, 9)]


def test_old_minutes_are_pruned_but_never_by_an_untrusted_clock(tmp_path):
    site = site_with_true_time(tmp_path, 0)
    site.run(1800)
    quarters = site.records("d.x", "15min")
    site.clock.reboot(NOON + 90 * DAY_S + 1000)
    site.clock.trusted = False

    site.run(180)
    assert site.records("d.x")[0].time == NOON + 60
    site.clock.trusted = True
    site.run(180)

    assert site.records("d.x")[0].time == NOON + 960  # the second quarter is not 90 days old
    assert site.records("d.x", "15min")[:2] == quarters


@pytest.mark.parametrize(("drift_s", "is_trusted"), [(4, True), (300, False)])
def test_a_logger_named_as_the_time_source_vouches_when_it_agrees(tmp_path, drift_s, is_trusted):
    site = FakeSite(tmp_path, trusted=False)
    site.add("logger", lambda _: {"clock_drift": drift_s})
    site.site.config.site.time_source = "logger"

    site.run(300)

    assert site.clock.is_trusted() == is_trusted
    assert any(r.flags for r in site.records("logger.clock_drift")) != is_trusted
