"""Run the table of checks on some days of a plant."""

import importlib
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby, product
from typing import Any

import numpy as np

from pvedge.edge.analysis.anomalies.strings import inputs_of
from pvedge.edge.analysis.finding import Outcome
from pvedge.edge.analysis.measurements import DAY_S, ChannelData, Measurements, unix_seconds
from pvedge.edge.analysis.physics.sky import Sky
from pvedge.edge.analysis.plant import Loaded, Memory, Plant
from pvedge.edge.analysis.quality import scene as verdicts
from pvedge.edge.analysis.quality.daylight import rough_light_w_m2, with_daylight
from pvedge.edge.analysis.quality.layout import Array, Fleet, Layout, Subject
from pvedge.edge.analysis.quality.masks import Reason
from pvedge.edge.analysis.quality.scene import Scene, Verdict
from pvedge.edge.analysis.quality.timeline import Timeline
from pvedge.edge.analysis.runs import Span, quantile
from pvedge.edge.model.alarms import Alarms
from pvedge.edge.model.checks import CHECKS, LOSS_CAUSES, Check

_DAILY_STEP_S = 0.8 * DAY_S
_WORDS = {
    "power": "power", "poa": "irradiance in the modules' plane", "light": "irradiance",
    "t_amb": "air temperature", "t_mod": "module temperature", "wind": "an anemometer",
    "twin": "two sensors of one kind", "neighbour": "a neighbour", "tracker": "a tracker",
    "place": "the site's place", "strings": "string or MPPT channels",
    "alone": "power with nothing to hold it against",
}  # fmt: skip


class CheckFailedWarning(RuntimeWarning):
    """A fault of pvedge's own. The other checks have run."""


@dataclass(frozen=True)
class Judgement:
    """The scene with every mark and loss, and the systems on which a check broke down."""

    scene: Scene
    outcome: Outcome
    unchecked: frozenset[str] = frozenset()


def stage(
    plant: Plant, loaded: Loaded, days: Iterable[int], memory: Memory, limits: Alarms
) -> Scene:
    """The scene before any check. It accounts for all the daylight of `days`."""
    eras = [era for name in loaded.systems for era in plant.systems[name].eras()]
    lights = list({name: None for era in eras for name in era.poa or era.sensors("ghi")})
    powers = list({name: None for era in eras for name in era.power})
    light_w_m2 = rough_light_w_m2(loaded.data, lights, powers)
    due = np.array([] if _is_daily(loaded.data) else list(days), np.int64)
    rows = with_daylight(loaded.data, light_w_m2, due, plant.until_s)
    layout = Layout(plant, loaded.systems, rows.data.day)
    data = layout.with_sums(rows.data)
    timeline = Timeline(rows, rough_light_w_m2(data, lights, powers), plant.place)

    @lru_cache(maxsize=1)
    def more(*names: str, rows: Span | None = None) -> dict[str, ChannelData]:
        axis = data[rows.rows] if rows else data
        found = loaded.more([name for name in names if name not in data.channels], axis)
        return {name: found.get(name) or axis.channel(name) for name in names}

    return Scene(
        plant=plant,
        layout=layout,
        data=data,
        more=more,
        timeline=timeline,
        sky=Sky(timeline.middle, plant.place) if plant.place else None,
        limits=limits,
        memory=memory,
        is_acute=False,
    )


def judge(scene: Scene, *, is_acute: bool = False) -> Judgement:
    """With `is_acute`, only the quick checks run."""
    scene, outcome, unchecked = replace(scene, is_acute=is_acute), Outcome(), set[str]()
    if scene.timeline.is_recorded.sum() < 2:
        return Judgement(scene, outcome)
    is_daily = _is_daily(scene.data)
    due = (c for c in CHECKS if c.on != "device" and (c.is_acute or not is_acute))
    due = (c for c in due if c.bears_on_ratings or not scene.plant.is_for_ratings_only)
    # The checks of strings take each array together, so that its many inputs are loaded once.
    for _, group in groupby(due, lambda check: check.needs == "strings" or check):
        checks = list(group)
        if is_daily and checks[0].needs != "alone":
            kinds = (kind for check in checks for kind in check.kinds.split())
            outcome.skip("it needs more than one record a day", *kinds)
            continue
        turns = scene.layout.subjects(checks[0].on)
        if len(checks) > 1:
            turns = [[subject] for turn in turns for subject in turn]
        for turn, check in product(turns, checks):
            given: list[Verdict] = []
            for subject in (each for each in turn if _has_needs(scene, check, each)):
                with guarded(check, outcome, lambda s=subject: unchecked.update(s.systems)):  # type: ignore[misc]
                    given += _run(scene, check, subject, outcome)
            scene = _after(scene, given)
        for check in checks:
            outcome.skip(f"it needs {_needs_text(check)}", *check.kinds.split())
    return Judgement(scene, outcome, frozenset(unchecked))


def function_of(check: Check) -> Any:
    module, _, name = check.run.partition(":")
    return getattr(importlib.import_module(f"{__package__}.{module}"), name)


@contextmanager
def guarded(
    check: Check, outcome: Outcome, then: Callable[[], None] = lambda: None
) -> Iterator[None]:
    """One check that breaks down must not stop the rest, nor pass for one that found nothing."""
    try:
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            yield
    except MemoryError:
        raise
    except Exception as error:
        name = check.run.partition(":")[2]
        reason = f"pvedge's {name} broke down ({type(error).__name__}: {error}); please report it"
        outcome.failed |= dict.fromkeys(check.kinds.split() or [name], reason)
        then()
        warnings.warn(reason, CheckFailedWarning, stacklevel=1)


def _is_daily(data: Measurements) -> bool:
    return quantile(np.diff(unix_seconds(data.time))) > _DAILY_STEP_S


def _needs_text(check: Check) -> str:
    roles = check.on.split()[1:2] or ["power"]
    needs = (" or ".join(map(_WORDS.__getitem__, n.split("|"))) for n in check.needs.split())
    words = [*needs] if "twin" in check.needs else [_WORDS[roles[0]], *needs]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _has_needs(scene: Scene, check: Check, subject: Subject) -> bool:
    choices = (need.split("|") for need in check.needs.split())
    return all(any(_has(scene, subject, need) for need in choice) for choice in choices)


def _has(scene: Scene, subject: Subject, need: str) -> bool:
    settings = subject.settings
    match need:
        case "light":
            return bool(np.isfinite(scene.weather(settings).front).any())
        case "twin":
            return len(settings.sensors(subject.role)) > 1
        case "place":
            return scene.sky is not None
        case "tracker":
            return settings.expected.tracker is not None
        case "neighbour":
            return isinstance(subject, Fleet) and len(subject.channels) > 1
        case "strings":
            return isinstance(subject, Array) and bool(inputs_of(scene, subject))
        case "alone":
            is_lit = _has(scene, subject, "light") and not _is_daily(scene.data)
            return not is_lit and len(settings.power) == 1 and not scene.plant.is_stored
    return bool(settings.sensors(need))


def _run(scene: Scene, check: Check, subject: Subject, outcome: Outcome) -> list[Verdict]:
    given: list[Verdict] = list(function_of(check)(scene, subject))
    kinds, unseen = check.kinds.split(), set[str]()
    for verdict in given:
        match verdict:
            case verdicts.Mark(reason=reason):
                assert str(reason.name).lower() in check.marks.split(), "it is not in the table"
            case verdicts.Report(finding=finding):
                assert finding.kind in kinds, "it is not in the table"
                finding.family = check.family
            case verdicts.Sound(key, row) if row < scene.count:
                outcome.sound_at.setdefault((check.family, key), float(scene.timeline.time[row]))
            case verdicts.Unchecked(reason, kind):
                unseen.update([kind] if kind else kinds)
                outcome.skip(reason, *unseen)
    outcome.checked.update(set(kinds) - unseen)
    outcome.findings += [each.finding for each in given if isinstance(each, verdicts.Report)]
    return given


def _after(scene: Scene, given: list[Verdict]) -> Scene:
    """The scene that the next check sees."""
    if not given:
        return scene
    reasons, replaced = dict(scene.reasons), dict(scene.replaced)
    sizes, learned = dict(scene.sizes), dict(scene.learned)
    losses = {channel: list(found) for channel, found in scene.losses.items()}
    touched: set[str] = set()
    for verdict in given:
        match verdict:
            case verdicts.Mark(channel, reason, rows, values) if rows.any():
                before = reasons.get(channel, np.uint32(0))
                reasons[channel] = before | rows * np.uint32(Reason(reason).value)
                if values is not None:
                    own = replaced.get(channel, scene.raw(channel))
                    replaced[channel] = np.where(rows, values, own)
                touched.add(channel)
            case verdicts.Report(finding, span, Array() as array, lost_w) if lost_w is not None:
                loss = verdicts.Loss(LOSS_CAUSES[finding.kind], span.rows, lost_w)
                losses.setdefault(array.channel, []).append(loss)
                touched.add(array.channel)
            case verdicts.Sized(array, size):
                sizes[array.era] = size
                touched.add(array.channel)
            case verdicts.Learned(key, numbers):
                learned[key] = [float(number) for number in numbers]
                touched.update([key] * key.startswith(("heating/", "flat/")))
    is_weather_same = touched <= {array.channel for array in scene.layout.arrays}
    return replace(
        scene,
        reasons=reasons,
        replaced=replaced,
        sizes=sizes,
        losses=losses,
        learned=learned,
        sensor_cache=scene.sensor_cache if is_weather_same else {},
        power_cache={} if touched else scene.power_cache,
    )
