"""The `sunspec` driver: inverters, meters and weather stations that describe themselves."""

import contextlib

from pvedge.common.text import device_text
from pvedge.drivers.contract import Context, Driver, Reading
from pvedge.drivers.errors import DeviceError
from pvedge.drivers.modbus import sunspec_points as names
from pvedge.drivers.modbus.client import ModbusClient, ModbusOptions, RefusedError
from pvedge.drivers.modbus.profile import Address
from pvedge.drivers.modbus.registers import MAX_REGISTERS, Span, plan_requests
from pvedge.drivers.modbus.sunspec_chain import BaseSearch, Model, walk_chain
from pvedge.drivers.modbus.sunspec_models import Field, layout
from pvedge.drivers.point_spec import scaled

POLLS_BETWEEN_SEARCHES = 100  # while the chain's end is in doubt
_IDENTITY_FIELDS = {"Mn": "manufacturer", "Md": "model", "Vr": "version", "SN": "serial"}
_Values = dict[str, float | None]


class SunSpecOptions(ModbusOptions, kw_only=True):
    base: Address | None = None


class _ModelReader:
    """Reads the named fields of one model, each with the scale factor that goes with it."""

    def __init__(self, client: ModbusClient, model: Model, wanted: dict[str, Field]) -> None:
        self.model = model
        self._client = client
        fields = layout(model.id, model.length)
        used = {field.scale_factor for field in wanted.values()}
        self._id_field = fields[0]
        self._wanted = wanted
        self._factors = {field.name: field for field in fields if field.name in used}
        self._plan = self._planned([self._id_field, *wanted.values(), *self._factors.values()])
        # In a model too long for one request, a factor is trusted if it held still meanwhile.
        self._factor_plan = self._planned(list(self._factors.values()) * (len(self._plan) > 1))

    def _planned(self, fields: list[Field]) -> list[tuple[Span, list[Field]]]:
        spans = [field.span for field in fields]
        requests = plan_requests(spans, self._client.max_registers, max_gap=MAX_REGISTERS)
        return [(span, [f for f in fields if span.holds(f.span)]) for span in requests]

    async def _fetch(self, plan: list[tuple[Span, list[Field]]]) -> dict[Field, float | None]:
        raw = {}
        for request, fields in plan:
            span = Span(self.model.address + request.address, request.size)
            block = await self._client.read("holding", span)
            for field in fields:
                raw[field] = field.decode(block, field.span.address - request.address)
        return raw

    async def read(self) -> _Values | None:
        """The scaled values, or None if the model is no longer at its address."""
        before = await self._fetch(self._factor_plan)
        raw = await self._fetch(self._plan)
        after = await self._fetch(self._factor_plan)
        if raw[self._id_field] != self.model.id:
            return None
        powers = {
            name: raw[field]
            for name, field in self._factors.items()
            if not before or before[field] == raw[field] == after[field]
        }
        values: _Values = {}
        for name, field in self._wanted.items():
            value, factor = raw[field], field.scale_factor
            power = powers.get(factor) if isinstance(factor, str) else factor
            if value is None or power is None or abs(power) > 10:
                values[name] = None
            elif value == 0x8000 and self.model.id in names.WEATHER_MODELS:
                values[name] = None  # RainWise uses the signed pattern for unsigned fields too
            else:
                values[name] = scaled(value, 10**power) if power else value
        return values


class SunSpecDriver(Driver):
    options_type = SunSpecOptions

    def __init__(self, name: str, options: SunSpecOptions, context: Context) -> None:
        super().__init__(name, options, context)
        self._options = options
        self._client = ModbusClient(options, context)
        self._search = BaseSearch(options.base)
        self._readers: list[_ModelReader] = []
        self._generation = 0
        self._polls_until_search: int | None = None
        self.points = names.ALL_POINTS
        self.link = self._client.link
        self.timeout_s = self._client.timeout_s

    async def read(self) -> Reading:
        await self._client.connect()
        if self._needs_discovery():
            await self._discover()
        values: _Values = {}
        suspect: frozenset[str] = frozenset()
        for reader in self._readers:
            found = await self._read_model(reader)
            if reader.model.id in names.INVERTER_MODELS:
                suspect = self._interpret_state(reader.model.id, found)
            elif reader.model.id == names.MPPT_MODEL:
                inputs = [v for k, v in found.items() if k.endswith("_power") and v is not None]
                found["mppt_total_power"] = sum(inputs) if inputs else None
            values = values | found | values  # in the chain's order; the first model wins
        self._client.finish_poll(values)
        return Reading(values, suspect)

    def _needs_discovery(self) -> bool:
        if self._polls_until_search is not None:
            self._polls_until_search -= 1
        # A device may come back from a restart with another layout.
        reconnected = self._client.link.generation != self._generation
        return (
            not self._readers
            or self._polls_until_search == 0
            or (reconnected and not self._options.close_after_poll)
        )

    async def _read_model(self, reader: _ModelReader) -> _Values:
        try:
            found = await reader.read()
        except RefusedError:
            self._readers = []
            raise
        if found is None:
            self._readers = []
            raise DeviceError(
                f"{self._client.name} no longer has model {reader.model.id} where it was; it may "
                "be restarting. The next poll looks for its models again."
            )
        return found

    def _interpret_state(self, model_id: int, values: _Values) -> frozenset[str]:
        """Add the points that mean the same on every inverter, and name the suspect ones."""
        self.identity.pop("state", None)
        raw_state = values.get("state")
        if raw_state is None:
            values["curtailed"] = values["fault"] = None
            return frozenset()
        state = int(raw_state) + (model_id == 701)
        measured = (v for name, v in values.items() if name not in ("state", "vendor_state"))
        if state == names.FAULT and not any(measured):
            raise DeviceError(
                f"{self._client.name} sent nothing but zeros, as a Fronius Datamanager does when "
                "it loses its inverter. If that lasts, check the cable between the two."
            )
        values["curtailed"] = float(state == names.THROTTLED)
        values["fault"] = float(state == names.FAULT)
        if 1 <= state <= len(names.STATE_NAMES):
            self.identity["state"] = names.STATE_NAMES[state - 1]
        if state not in (names.OFF, names.SLEEPING):
            return frozenset()
        # Asleep, SolarEdge fills in 0 °C.
        return frozenset(k for k, v in values.items() if k.endswith("temperature") and v == 0)

    async def _discover(self) -> None:
        self._readers = []
        base = await self._search.find(self._client)
        models, is_whole = await walk_chain(self._client, base)
        readers = [self._reader(model, prefix) for model, prefix in _recorded_models(models)]
        if not readers:
            raise DeviceError(
                f"{self._client.name} has no inverter, meter or weather model, only "
                f"{[model.id for model in models]}. Check unit_id."
            )
        first_of = {model.id: model for model in reversed(models)}
        with contextlib.suppress(RefusedError):  # both are extras
            if 1 in first_of:
                await self._read_identity(first_of[1])
            if 120 in first_of and self._options.rated_power_w is None:
                rating = {f.name: f for f in layout(120, first_of[120].length) if f.name == "WRtg"}
                found = await _ModelReader(self._client, first_of[120], rating).read()
                self.rated_power_w = (found or {}).get("WRtg") or None
        self.identity["models"] = ", ".join(str(reader.model.id) for reader in readers)
        self._readers = readers
        self._generation = self._client.link.generation
        self._polls_until_search = None if is_whole else POLLS_BETWEEN_SEARCHES

    def _reader(self, model: Model, prefix: str) -> _ModelReader:
        wanted = {
            prefix + name: field
            for field in layout(model.id, model.length)
            if (name := names.point_name(model.id, field.name, field.repeat))
        }
        return _ModelReader(self._client, model, wanted)

    async def _read_identity(self, model: Model) -> None:
        for field in layout(model.id, model.length):
            if field.name in _IDENTITY_FIELDS:
                span = Span(model.address + field.span.address, field.span.size)
                text = device_text(await self._client.read("holding", span))
                self.identity[_IDENTITY_FIELDS[field.name]] = text


def _recorded_models(models: list[Model]) -> list[tuple[Model, str]]:
    """The models to poll, each with the prefix of its point names."""
    inverters = [model for model in models if model.id in names.INVERTER_MODELS]
    meters = [model for model in models if model.id in names.METER_MODELS]
    main = min(inverters, key=lambda model: model.id == 701, default=None)
    if main is None and meters:
        main = meters.pop(0)
    chosen = [(main, "")] if main else []
    chosen += [(meter, f"meter{n}_") for n, meter in enumerate(meters[: names.MAX_METERS], 1)]
    return chosen + [(m, "") for m in models if m.id in (names.MPPT_MODEL, *names.WEATHER_MODELS)]
