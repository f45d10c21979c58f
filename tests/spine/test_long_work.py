"""The first run on a long past: its order, its progress, a kill, and others at work beside it."""

import contextlib
from itertools import pairwise

import pandas as pd
import pytest

from pvedge.edge.jobs import anomalies, episodes, nightly, references
from pvedge.edge.store import Store
from pvedge.simulators.faults import Fault, FaultyPlant
from tests.anomalies.rig import APRIL, DAY_S, LivedSite, sunny_moment
from tests.ratings.plants import day, samples
from tests.ratings.sites import StoredSite, records
from tests.support.cli import run_cli

TODAY = 300


def sparse_site(folder):
    """Ten months, in four pieces or five, with three days of records at either end."""
    folder.mkdir(exist_ok=True)
    site, made = StoredSite(folder), records(samples(3))
    site.add(made + [each._replace(time=each.time + (TODAY - 3) * DAY_S) for each in made])
    return site


def results(site):
    with site.open() as store:
        return store.ratings.read(), store.energy.read(), store.anomalies.read()


def calls_of(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(given) or function(*given))
    return calls


@pytest.fixture(scope="module")
def in_order(tmp_path_factory):
    site = sparse_site(tmp_path_factory.mktemp("site"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(nightly._Job, "_newest_pieces", lambda *_: [])
        site.run_job(TODAY)
    return results(site)


def test_the_newest_days_come_first_and_end_as_if_they_had_come_last(tmp_path, in_order):
    site, shares, first_seen = sparse_site(tmp_path), [], []

    def watch(done, total):
        shares.append(done / total)
        first_seen.extend([] if first_seen else [each["day"] for each in site.ratings()])

    assert site.run_job(TODAY, watch) == TODAY

    assert first_seen[-1] == str(day(TODAY - 1)) and first_seen[0] > str(day(TODAY - 92))
    assert shares[-1] == 1 and all(0 < b - a < 0.25 for a, b in pairwise([0, *shares]))
    assert results(site) == in_order


def test_a_job_that_is_killed_at_every_third_step_gets_through(tmp_path, monkeypatch, in_order):
    site, pieces = sparse_site(tmp_path), calls_of(monkeypatch, nightly, "judge_piece")
    loads = calls_of(monkeypatch, anomalies, "load_devices")

    def die(*_):
        if len(pieces) + len(loads) >= enough:
            raise KeyboardInterrupt

    for _ in range(8):
        enough = len(pieces) + len(loads) + 3
        with contextlib.suppress(KeyboardInterrupt):
            site.run_job(TODAY, die)
            break
    else:
        pytest.fail("it begins again each time")

    assert len({start for _, _, start, *_ in loads}) == len(loads) == 4
    assert results(site) == in_order


def test_nothing_is_judged_or_joined_while_the_write_lock_is_held(tmp_path, monkeypatch):
    site, free = LivedSite(tmp_path), []
    site.record_until(APRIL + 2 * DAY_S)

    def writing_first(function):
        def wrapped(*given, **keys):
            with Store(site.site.database, "write", wait_s=0) as other, other.transaction():
                free.append(function.__name__)
            return function(*given, **keys)

        return wrapped

    slow = (nightly, "judge_piece"), (anomalies, "load_devices"), (episodes, "plan")
    for module, name in slow:
        monkeypatch.setattr(module, name, writing_first(getattr(module, name)))
    site.check(nightly=True)

    assert free == [name for _, name in slow]


@pytest.mark.parametrize("module, name", [(nightly, "judge_piece"), (episodes, "grouped")])
def test_an_alarm_that_is_raised_during_the_job_stands(tmp_path, monkeypatch, module, name):
    trip = sunny_moment(FaultyPlant(), APRIL + 2 * DAY_S)
    site, raised = LivedSite(tmp_path, FaultyPlant(faults=(Fault("outage", trip),))), []
    site.record_until(trip - 3600)
    site.check(nightly=True)
    site.record_until(trip)
    function = getattr(module, name)

    def meanwhile(*given):
        monkeypatch.setattr(module, name, function)
        raised.extend(each for each in site.quarters(3) if each["open"])
        return function(*given)

    monkeypatch.setattr(module, name, meanwhile)
    site.check(nightly=True)

    assert [each["severity"] for each in raised] == ["critical"]
    assert [each for each in site.episodes() if each["open"]] == raised


def test_too_few_usable_days_for_a_reference_are_not_judged_again_each_night(tmp_path, monkeypatch):
    site = StoredSite(tmp_path)
    site.configure('reference = "site"\n')
    site.add(records(samples(3)))
    site.run_job(20)
    asked = calls_of(monkeypatch, references, "screened_over")

    assert site.run_job(21) == 1
    assert not any(names for _, names, _ in asked)


@pytest.mark.parametrize("command", ["trend", "anomalies", "energy"])
def test_a_command_on_years_of_a_file_shows_its_progress(tmp_path, monkeypatch, command):
    monkeypatch.setattr("pvedge.edge.cli.plant_options._QUICK_SYSTEM_DAYS", 90)
    frame = samples(2, 900)
    pd.concat([frame, frame.shift(91, "D")]).to_csv(tmp_path / "long.csv", index_label="time")
    said = run_cli(command, tmp_path / "long.csv").stderr
    assert "Analysing: 50%\nAnalysing: 100%\n" in said
