"""Read and write rasters, as ESRI ASCII grids or as GeoTIFF."""

import importlib
import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from slopejax._errors import InputError
from slopejax._storage import read_bytes
from slopejax.execution._memory import require_memory
from slopejax.files._text import read_text
from slopejax.site.terrain._raster import Raster

_LIMIT = 2_000_000_000
"""A file of a raster may have this many bytes."""
_NO_DATA = -9999.0
_HEADING = re.compile(r"\s*([A-Za-z_]{2,12})[ \t]+([-+.,\d][^\s]*|nan)[^\S\n]*", re.IGNORECASE)
_KEYS = [
    "ncols",
    "nrows",
    "xllcorner",
    "yllcorner",
    "xllcenter",
    "yllcenter",
    "cellsize",
    "dx",
    "dy",
    "nodata_value",
]
_SQUARE = 1e-3
"""A cell counts as square if its sides differ by less than this share."""
_TIFF_MARKS = b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+"


def _require_square(path: Path, width: float, height: float) -> None:
    if not abs(width / height - 1) < _SQUARE:
        raise InputError(
            str(path), f"its cells are {width:g} by {height:g}; resample it to square cells"
        )


def _ascii_grid(path: Path) -> Raster:
    text = read_text(path, _LIMIT).content
    header: dict[str, float] = {}
    position = 0
    try:
        while (match := _HEADING.match(text, position)) and (key := match[1].lower()) in _KEYS:
            header[key] = float(match[2].replace(",", "."))
            position = match.end()
        columns, rows = int(header["ncols"]), int(header["nrows"])
        size = header["cellsize"] if "dx" not in header else header["dx"]
        corner = [
            header[f"{axis}llcorner"]
            if f"{axis}llcorner" in header
            else header[f"{axis}llcenter"] - size / 2
            for axis in "xy"
        ]
    except (KeyError, ValueError, OverflowError) as error:
        lack = (
            f"its header lacks {error}"
            if isinstance(error, KeyError)
            else f"its header has a fault ({error})"
        )
        raise InputError(str(path), f"it is no GeoTIFF, and as an ESRI ASCII grid {lack}") from None
    if not size > 0:
        raise InputError(str(path), f"its cellsize is {size:g}; it must be above 0")
    _require_square(path, size, header.get("dy") or size)
    require_memory(
        str(path), 100.0 * min(columns * rows, len(text)), f"{columns:,} by {rows:,} cells"
    )
    words = text[position:].replace(",", ".").rstrip("\x1a\0").split()
    if len(words) != columns * rows or min(columns, rows) < 1:
        raise InputError(
            str(path), f"it has {len(words):,} values, and its header says {columns:,} by {rows:,}"
        )
    try:
        values = np.array(words, float).reshape(rows, columns)
    except ValueError as error:
        raise InputError(str(path), f"it holds a value that is no number ({error})") from None
    values[np.isclose(values, header.get("nodata_value", _NO_DATA), rtol=1e-6, atol=0)] = np.nan
    beside = path.with_suffix(".prj")
    return Raster(
        values,
        (corner[0], corner[1]),
        size,
        read_text(beside, 100_000).content if beside.is_file() else None,
    )


def _rasterio(key: str) -> Any:
    try:
        return importlib.import_module("rasterio")
    except ModuleNotFoundError:
        raise InputError(
            key, "a GeoTIFF needs the extra 'geotiff': pip install '.[geotiff]'"
        ) from None


def _geotiff(path: Path) -> Raster:
    rasterio = _rasterio(str(path))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with (
                rasterio.MemoryFile(read_bytes(path, _LIMIT)) as file,
                file.open(driver="GTiff") as data,
            ):
                if data.count != 1:
                    raise InputError(
                        str(path), f"it has {data.count} bands, as a picture has; a grid has one"
                    )
                require_memory(
                    str(path),
                    24.0 * data.width * data.height,
                    f"{data.width:,} by {data.height:,} cells",
                )
                values = data.read(1, masked=True).astype(float) * data.scales[0] + data.offsets[0]
                transform, crs = data.transform, data.crs
    except rasterio.errors.RasterioError as error:
        raise InputError(str(path), f"it is a damaged GeoTIFF ({error})") from None
    if transform.is_identity or transform.b or transform.d or transform.a < 0:
        raise InputError(str(path), "it has no coordinates, or is rotated; save it with north up")
    if not (crs and crs.is_geographic):
        _require_square(path, transform.a, abs(transform.e))
    south = min(transform.f, transform.f + transform.e * len(values))
    values = values if transform.e < 0 else values[::-1]
    return Raster(
        values, (transform.c, south), transform.a, crs.to_wkt() if crs else None, _is_geotiff=True
    )


def plan_unit(raster: Raster) -> str | None:
    """Return "degree", "m" or "ft" if the raster's coordinate system tells the unit of its x and y."""
    text = re.sub(r",\s*VERT_?CS\[.*", "", raster.crs or "", flags=re.DOTALL).upper()
    if re.match(r"\s*(COMPD_CS\[[^,]*,)?\s*(GEOGCS|GEOGCRS|PROJECTION\s+GEOGRAPHIC)", text):
        return "degree"
    units = re.findall(r'UNIT\["([^"]*)"|^UNITS\s+(\w+)', text, re.MULTILINE)
    name = "".join(units[-1]) if units else ""
    return "m" if "MET" in name else "ft" if "FOOT" in name or "FEET" in name else None


def read_raster(path: str | Path) -> Raster:
    """Read an ESRI ASCII grid, with any `.prj` beside it, or a GeoTIFF of one band.

    Args:
        path: The file. A GeoTIFF needs the extra "geotiff".

    Returns:
        The raster, with NaN where it has no data. One in degrees is refused.
    """
    path = Path(path)
    if path.is_file():
        with path.open("rb") as file:
            is_tiff = file.read(4) in _TIFF_MARKS
    try:
        raster = _geotiff(path) if path.is_file() and is_tiff else _ascii_grid(path)
    except InputError as error:
        raise InputError(
            str(path), error.reason if error.key == str(path) else str(error)
        ) from None
    if plan_unit(raster) == "degree":
        raise InputError(
            str(path),
            "its coordinates are in degrees; project it to a grid in m or ft, such as UTM",
        )
    return raster


def raster_files(name: str, raster: Raster) -> dict[str, bytes]:
    """Return the files of a raster by their names: a GeoTIFF if it came from one, or else an ASCII grid."""
    values = np.nan_to_num(raster.values, nan=_NO_DATA).astype(np.float32)
    rows, columns = values.shape
    if raster._is_geotiff:
        rasterio = _rasterio(name)
        size, (west, south) = raster.cell_size, raster.corner
        transform = rasterio.Affine(size, 0, west, 0, -size, south + rows * size)
        shape = {
            "width": columns,
            "height": rows,
            "count": 1,
            "dtype": "float32",
            "nodata": _NO_DATA,
        }
        with warnings.catch_warnings(), rasterio.MemoryFile() as file:
            warnings.simplefilter("ignore")
            with file.open(
                driver="GTiff", crs=raster.crs, transform=transform, compress="deflate", **shape
            ) as data:
                data.write(values, 1)
            return {f"{name}.tif": file.read()}
    given = columns, rows, *raster.corner, raster.cell_size, _NO_DATA
    keys = "ncols", "nrows", "xllcorner", "yllcorner", "cellsize", "NODATA_value"
    header = "\n".join(f"{key} {value:.15g}" for key, value in zip(keys, given, strict=True))
    text = io.BytesIO()
    np.savetxt(text, values, "%.5g", header=header, comments="")
    return {f"{name}.asc": text.getvalue()} | (
        {f"{name}.prj": raster.crs.encode()} if raster.crs else {}
    )
