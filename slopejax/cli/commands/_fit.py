"""`slopejax fit` reads soundings, and fits the statistics of a random field to them."""

from pathlib import Path
from typing import Annotated

import typer

from slopejax._errors import InputError
from slopejax.cli._shared import AsJson, Columns, Decimal, Encoding, Out, by_name, finish
from slopejax.files.problem._settings import parse_settings

Text = str | None
Number = float | None


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Text, xlsx, AGS, GEF or BRO-XML.")],
    name: Annotated[
        str, typer.Option("--property", help="cohesion, friction_angle or unit_weight.")
    ] = "cohesion",
    nkt: Annotated[Number, typer.Option(help="The cone factor in su = (qt - σv) / Nkt.")] = None,
    unit_weight: Annotated[Number, typer.Option(help="For the overburden σv.")] = None,
    area_ratio: Annotated[Number, typer.Option(help="The cone's, to correct qc by u2.")] = None,
    sheet: Annotated[
        Text, typer.Option(help="An Excel sheet, '*' for all, or an AGS group.")
    ] = None,
    columns: Columns = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    levels: Annotated[
        tuple[float, float] | None,
        typer.Option("--range", metavar="FROM TO", help="The depths of one layer."),
    ] = None,
    x: Annotated[
        list[str] | None, typer.Option("--x", metavar="NAME=X", help="A sounding's place.")
    ] = None,
    distribution: Annotated[
        Text, typer.Option(help="lognormal or normal; by default the better.")
    ] = None,
    model: Annotated[Text, typer.Option(help="A correlation model; by default the best.")] = None,
    trend: Annotated[bool, typer.Option(help="Let the mean change with depth.")] = True,
    max_readings: Annotated[int, typer.Option(help="Thin the readings to this many.")] = 600,
    units: Annotated[
        str, typer.Option(help="Of the result and of --unit-weight: si or us.")
    ] = "si",
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Fit a trend, a distribution and scales of fluctuation to soundings."""
    from slopejax.files.soundings._read import read_soundings
    from slopejax.studies.fitting._fit import fit

    if any("=" not in place for place in x or []):
        raise InputError("--x", "it must be like CPT1=12.5")
    soundings = read_soundings(
        file,
        name,
        nkt=nkt,
        unit_weight=unit_weight,
        area_ratio=area_ratio,
        sheet=sheet,
        units=units,
        columns=by_name("--column", columns, "z=depth:m"),
        encoding=encoding,
        decimal=decimal,
    )
    soundings = soundings.placed(parse_settings(x)) if x else soundings
    soundings = soundings.between(*levels) if levels else soundings
    result = fit(
        soundings, distribution=distribution, model=model, trend=trend, max_readings=max_readings
    )
    finish(result, as_json, out, file.name)
    if not as_json:
        print(f"\n{result.block}")
