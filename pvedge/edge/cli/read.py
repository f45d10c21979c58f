"""`pvedge read`."""

from typing import TYPE_CHECKING, Any

import click

from pvedge.edge.cli import output
from pvedge.edge.cli.options import current_site, json_option

if TYPE_CHECKING:
    from pvedge.edge.config.site import Site


@click.command()
@click.argument("device")
@json_option
def read(device: str, as_json: bool) -> None:
    """Read one device now, and show its values.

    \b
    Example:
      pvedge read inv1
    """
    reading = read_device(current_site(), device)
    if as_json:
        output.print_json(reading)
        return
    about = ", ".join(f"{key} {text}" for key, text in reading["identity"].items() if text)
    output.say(f"{device}: {about}" if about else device, indent="  ")
    output.print_table(
        ("point", "value", "unit", ""),
        (
            (
                point,
                output.number(value, 7),
                reading["units"].get(point, ""),
                "no value" if value is None else "suspect" * (point in reading["suspect"]),
            )
            for point, value in reading["values"].items()
        ),
        right={1},
    )


def read_device(site: "Site", name: str) -> dict[str, Any]:
    """Through the service if that is polling the device, since it holds the port."""
    import asyncio

    from pvedge.edge.acquire.one_reading import read_patiently
    from pvedge.edge.acquire.sampler import close_devices
    from pvedge.edge.service.control import ask

    device = site.device(name)

    async def read_directly() -> dict[str, Any]:
        try:
            return await read_patiently(device)
        finally:
            await close_devices(site)
            site.context.links.close()

    answer = ask(site.database, "read", device=name, table=repr(site.config.devices[name]))
    return answer or asyncio.run(read_directly())
