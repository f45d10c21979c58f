"""The `modbus` driver: any device whose register map is known."""

import math

import msgspec

from pvedge.common.errors import suggest
from pvedge.drivers.contract import Context, Driver, Reading
from pvedge.drivers.modbus import registers
from pvedge.drivers.modbus.client import ModbusClient, ModbusOptions, RefusedError
from pvedge.drivers.modbus.profile import Profile, RegisterPoint, load_profile
from pvedge.drivers.modbus.registers import Span, Table, WordOrder, plan_requests
from pvedge.drivers.point_spec import check_point_names, scaled

_Place = tuple[Table, int]
_Replies = dict[_Place, tuple[bytes, int]]  # each point's reply, and its index in it


class MapOptions(ModbusOptions, kw_only=True):
    profile: str | None = None
    points: dict[str, RegisterPoint] = {}
    fitted: list[str] = []
    table: Table | None = None
    word_order: WordOrder | None = None


class ModbusDriver(Driver):
    options_type = MapOptions

    def __init__(self, name: str, options: MapOptions, context: Context) -> None:
        super().__init__(name, options, context)
        profile = Profile(points={})
        if options.profile:
            profile = load_profile(options.profile, context.directory)
        for key in ("table", "word_order", "max_registers", "timeout_s", "connect_pause_s"):
            if getattr(options, key) is None:
                setattr(options, key, getattr(profile, key))
        self._specs = options.points = _chosen_points(profile, options)
        # Most points are just a scaled number, and reading those is most of a poll's cost.
        self._plain = [
            (
                name,
                (spec.table or "holding", spec.address),
                registers.LAYOUTS[spec.type],
                spec.conversion,
            )
            for name, spec in self._specs.items()
            if _is_plain(spec)
        ]
        self._special = {name: spec for name, spec in self._specs.items() if not _is_plain(spec)}
        self._client = ModbusClient(options, context, profile.factory_serial)
        self._max_gap = profile.max_gap
        self._requests: list[tuple[Table, Span, list[Span]]] = []
        self._planned_generation = -1
        self._reconnects_each_poll = options.close_after_poll
        self.points = {point: spec.describe() for point, spec in self._specs.items()}
        self.link = self._client.link
        self.timeout_s = self._client.timeout_s
        if profile.description:
            self.identity = {"profile": f"{profile.description} ({profile.confirmed})"}

    async def read(self) -> Reading:
        await self._client.connect()
        generation = 0 if self._reconnects_each_poll else self._client.link.generation
        if generation != self._planned_generation:
            self._plan()
            self._planned_generation = generation
        replies = await self._fetch()
        values: dict[str, float | None] = dict.fromkeys(self._specs)
        for name, place, layout, (_, factor, offset) in self._plain:
            block, index = replies.get(place) or (b"", 0)
            if len(block) >= 2 * index + layout.size:
                (raw,) = layout.unpack_from(block, 2 * index)
                values[name] = scaled(raw, factor) + offset if math.isfinite(raw) else None
        suspect = set()
        for name, spec in self._special.items():
            values[name] = _value_of(spec, replies)
            for check in spec.checks:
                status = _register(replies, spec, check.address, "uint16")
                if status is None or int(status) & check.mask != check.good:
                    suspect.add(name)
                    if check.otherwise == "missing":
                        values[name] = None
        self._client.finish_poll(values)
        return Reading(values, frozenset(suspect)) if suspect else Reading(values)

    def _plan(self) -> None:
        self._requests = []
        for table in ("holding", "input"):
            spans = [s for spec in self._specs.values() if spec.table == table for s in spec.spans]
            for request in plan_requests(spans, self._client.max_registers, self._max_gap):
                self._requests.append((table, request, sorted(set(filter(request.holds, spans)))))

    async def _fetch(self) -> _Replies:
        """Read every request. One register that a model lacks must not cost the others."""
        replies: _Replies = {}
        refusal = None
        queue, kept = self._requests[::-1], []
        while queue:
            table, request, spans = entry = queue.pop()
            try:
                block = await self._client.read(table, request)
            except RefusedError as error:
                refusal = refusal or error
                if len(spans) > 1:
                    for half in (spans[len(spans) // 2 :], spans[: len(spans) // 2]):
                        size = max(span.end for span in half) - half[0].address
                        queue.append((table, Span(half[0].address, size), half))
                    continue
            else:
                for span in spans:
                    replies[table, span.address] = block, span.address - request.address
            kept.append(entry)
        if refusal and not replies:
            raise refusal
        self._requests = kept
        self.identity.pop("refused", None)
        if refusal:
            self.identity["refused"] = str(refusal)
        return replies


def _chosen_points(profile: Profile, options: MapOptions) -> dict[str, RegisterPoint]:
    optional = [name for name, spec in profile.points.items() if spec.optional]
    for name in options.fitted:
        if name not in optional:
            raise ValueError(
                f'"{name}" is no optional point of the profile. {suggest(name, optional)}'
            )
    chosen = {
        name: spec
        for name, spec in profile.points.items()
        if not spec.optional or name in options.fitted
    } | options.points
    if not chosen and optional:
        raise ValueError(f"say which sensors are fitted, as in fitted = {optional[:2]}.")
    if not chosen:
        raise ValueError(
            'give a profile, or points such as points.p = { address = 0, unit = "W" }.'
        )
    check_point_names(chosen)
    return {
        name: msgspec.structs.replace(
            spec,
            table=spec.table or options.table,
            word_order=spec.word_order or options.word_order,
        )
        for name, spec in chosen.items()
    }


def _is_plain(spec: RegisterPoint) -> bool:
    has_rules = spec.checks or spec.missing or spec.one_of or spec.decimals_address is not None
    return not has_rules and spec.word_order != "low_first"


def _register(replies: _Replies, spec: RegisterPoint, address: int, type_name: str) -> float | None:
    found = replies.get((spec.table or "holding", address))
    if found is None or len(found[0]) < 2 * (found[1] + registers.register_count(type_name)):
        return None
    return registers.decode(*found, type_name, spec.word_order or "high_first")


def _value_of(spec: RegisterPoint, replies: _Replies) -> float | None:
    raw = _register(replies, spec, spec.address, spec.type)
    if raw is None or raw in spec.missing:
        return None
    if spec.one_of:
        return float(raw in spec.one_of)
    if spec.decimals_address is not None:
        decimals = _register(replies, spec, spec.decimals_address, "int16")
        if decimals is None or abs(decimals) > 10:
            return None
        raw = scaled(raw, 10.0**-decimals)
    return spec.convert(raw)
