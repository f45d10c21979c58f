"""Every check, in the order in which they run. docs/anomalies.md gives each one's rule.

A check sees what those above it have marked, so that one cause is reported once. To add one, write
its function and give it a line here.
"""

from typing import NamedTuple

_HOUR_S, _DAY_S = 3600, 86400
WEEK_S = 8 * _DAY_S  # so that the same weekday, at any hour, is within it
_SENSORS = "poa ghi poa_rear t_amb t_mod wind"


class Check(NamedTuple):
    """`run` names a pure function in the analysis, which is called for each subject.

    `on` is "each ROLE..." for single channels, "all ROLE..." for the sensors that stand in for one
    another, "meter" for power that is measured above its parts, "fleet" for the arrays under one
    sky, or "device". `needs` lists what a subject's system must have, with | between choices.
    `marks` are the masks that it may give, and `kinds` the episodes.
    """

    run: str
    on: str
    needs: str = ""
    marks: str = ""
    kinds: str = ""
    family: str = ""  # follows a finding from run to run, while its kind may sharpen
    together_s: float = _HOUR_S / 2  # findings that begin this close have one cause
    recurs_s: float = WEEK_S  # a finding that returns this soon is the same episode
    is_acute: bool = False  # it also runs each quarter hour
    bears_on_ratings: bool = True  # if not, `trend` leaves it out


_SIZES = Check("quality.sizes:learn_size", "each power", is_acute=True)

CHECKS = (
    Check("quality.impossible:check_range", f"each power {_SENSORS} humidity tracker_angle", "",
          "impossible thin", "out_of_range rtd_open", "range", is_acute=True),
    Check("quality.repeats:check_lines", f"each power {_SENSORS}", "",
          "stale", "interpolated", "line", recurs_s=_DAY_S),
    Check("quality.clocks:check_lag", "each power", "poa",
          "shifted", "time_shift", "lag", 3 * _DAY_S, is_acute=True),
    _SIZES,
    Check("quality.repeats:check_stale", f"each {_SENSORS}", "",
          "stale", "stale", "stale", recurs_s=_DAY_S, is_acute=True),
    Check("quality.spikes:check_spikes", f"each power {_SENSORS}", "",
          "impossible", "spike", "spike", recurs_s=_DAY_S, is_acute=True),
    Check("quality.dark:check_dark", "each poa", "power|twin",
          "dead", "sensor_dead", "dark", recurs_s=4 * WEEK_S, is_acute=True),
    _SIZES,
    Check("quality.repeats:check_stale", "each power", "",
          "stale", "stale", "stale", recurs_s=_DAY_S, is_acute=True),
    Check("quality.clocks:check_noon", "each poa power", "",
          "", "time_shift", "clock", 3 * _DAY_S, bears_on_ratings=False),
    Check("quality.dark:check_night_offset", "each poa", "",
          "estimated corrected", "night_offset", "offset", 0),
    Check("quality.anemometers:check_seized", "each wind", "",
          "dead", "anemometer_seized", "wind", 0),
    Check("quality.thermometers:check_detached", "each t_mod", "t_amb light",
          "detached", "rtd_detached", "rtd", _DAY_S),
    Check("quality.thermometers:compare_thermometers", "all t_amb t_mod", "twin",
          "outvoted", "sensor_disagreement", "thermometers", 0),
    Check("quality.thermometers:check_air", "all t_amb", "t_mod light",
          "outvoted doubted", "sensor_disagreement", "air", 0, 4 * WEEK_S),
    Check("quality.thermometers:fit_heating", "all t_mod", "t_amb light", is_acute=True),
    Check("quality.flat_sensor:check_flat", "all poa", "power place",
          "", "sensor_horizontal", "flat", 0, 52 * WEEK_S),
    Check("anomalies.sensor_row:check_sensor_row", "each poa", "tracker place",
          "estimated", "sensor_tilted", "sensor_row", 0),
    Check("quality.pyranometers:compare_tilts", "all poa", "twin",
          "outvoted", "sensor_tilted sensor_disagreement", "tilt", 0),
    Check("quality.pyranometers:compare_shade", "all poa", "twin",
          "outvoted", "sensor_shaded", "sensor_shade", 0),
    Check("quality.pyranometers:compare_levels", "all poa", "twin",
          "outvoted", "sensor_drift sensor_disagreement", "twin", 0),
    _SIZES,
    Check("quality.recovery:fill_from_counter", "each power", "", "estimated", is_acute=True),
    Check("quality.recovery:fill_from_meter", "meter", "", "estimated", is_acute=True),
    Check("quality.limits:check_clipping", "each power", "",
          "clipped near_limit", "clipping", "clipping", 2 * _HOUR_S, 0),
    Check("quality.limits:check_curtailment", "each power", "",
          "curtailed", "curtailment", "curtailment", _HOUR_S),
    Check("quality.outages:check_outages", "each power", "",
          "down snow", "outage snow", "outage", recurs_s=_DAY_S, is_acute=True),
    Check("quality.gaps:check_gaps", f"each power {_SENSORS} humidity tracker_angle", "",
          "", "gap", "gap", is_acute=True, bears_on_ratings=False),
    Check("anomalies.strings:check_dead_inputs", "each power", "strings",
          "near_limit", "string_loss", "input", is_acute=True),
    Check("anomalies.strings:check_weak_inputs", "each power", "strings",
          "near_limit", "string_loss", "string", 0),
    Check("anomalies.trackers:check_trackers", "fleet", "tracker place light",
          "misaligned", "tracker_stalled tracker_stowed", "tracker", 4 * _HOUR_S),
    Check("quality.pyranometers:check_facing", "all poa", "power",
          "", "sensor_tilted", "array_tilt", 0, 8 * WEEK_S, bears_on_ratings=False),
    Check("quality.pyranometers:check_shaded", "each poa", "power",
          "outvoted", "sensor_shaded", "lone_shade", 0, 4 * WEEK_S),
    Check("anomalies.shade:check_shade", "each power", "light",
          "shaded", "shade", "shade", 2 * _DAY_S, 4 * WEEK_S),
    Check("anomalies.losses:check_levels", "fleet", "light|neighbour",
          "", "underperformance level_shift soiling shade sensor_drift", "loss", 2 * _DAY_S, 0,
          bears_on_ratings=False),
    Check("anomalies.shade:check_dips", "each power", "light",
          "", "underperformance", "dip", bears_on_ratings=False),
    Check("quality.limits:check_knee", "each power", "poa", "near_limit"),
    Check("anomalies.envelope:check_envelope", "each power", "alone",
          "", "level_shift", "envelope", 0, 0, bears_on_ratings=False),
    Check("anomalies.silence:check_silence", "device", kinds="silent gap", family="silent",
          recurs_s=_DAY_S),
    Check("anomalies.housekeeping:check_batteries", "device", kinds="battery_low", family="battery",
          together_s=0),
    Check("anomalies.housekeeping:check_clocks", "device", kinds="clock_drift", family="drift",
          together_s=0),
    Check("anomalies.housekeeping:check_faults", "device", kinds="inverter_fault", family="fault",
          recurs_s=_DAY_S),
    Check("anomalies.housekeeping:check_counters", "device", kinds="counter_glitch counter_reset",
          family="counter"),
    Check("anomalies.housekeeping:check_flags", "device", kinds="out_of_range", family="flags"),
)  # fmt: skip

FAMILIES = {check.family: check for check in CHECKS if check.family}
# The service raises the last of these itself, when it cannot reach the database.
KINDS = (*dict.fromkeys(kind for check in CHECKS for kind in check.kinds.split()), "service")

# The key of `losses_wh` under which each kind's cost stands.
LOSS_CAUSES = {
    "outage": "outage",
    "curtailment": "curtailment",
    "tracker_stalled": "tracker",
    "tracker_stowed": "tracker",
    "string_loss": "strings",
    "snow": "snow",
    "shade": "shade",
    "soiling": "soiling",
    "underperformance": "underperformance",
    "level_shift": "underperformance",
    "clipping": "clipping",
}
