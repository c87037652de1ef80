"""Soundings and laboratory results in AGS4, as rows like those of a CSV file."""

import io
from pathlib import Path

from slopejax._errors import InputError
from slopejax.files._cells import LIMIT, Row
from slopejax.files._text import read_text

_GROUPS = {
    "SCPT": {"SCPT_DPTH": "depth", "SCPT_RES": "qc", "SCPT_QT": "qt", "SCPT_PWP2": "u2"},
    "TRIT": {"SPEC_DPTH": "depth", "TRIT_CU": "su"},
    "IVAN": {"IVAN_DPTH": "depth", "IVAN_IVAN": "su"},
    "LVAN": {"SPEC_DPTH": "depth", "LVAN_VNPK": "su"},
    "TREG": {"SPEC_DPTH": "depth", "TREG_COH": "cohesion", "TREG_PHI": "phi"},
    "SHBG": {"SPEC_DPTH": "depth", "SHBG_PCOH": "cohesion", "SHBG_PHI": "phi"},
}


def ags_rows(path: Path, group: str | None) -> list[Row]:
    """A header, a row of units and the data of one group; of the only one with readings, by default."""
    text = "\n".join(line.strip() for line in read_text(path, LIMIT).split("\n"))
    try:
        from python_ags4 import AGS4
    except ImportError:
        raise InputError(str(path), "reading AGS4 needs the extra: pip install '.[ags]'") from None
    try:
        tables = AGS4.AGS4_to_dict(io.StringIO(text), get_line_numbers=True)[0]
    except Exception as error:
        raise InputError(str(path), f"it is not valid AGS4 ({error})") from None
    present = [name for name in _GROUPS if "DATA" in tables.get(name, {}).get("HEADING", ())]
    if (name := (group or "").upper() or (present[0] if len(present) == 1 else "")) not in present:
        advice = (
            f"name one of {', '.join(present)} as sheet"
            if present
            else f"it needs one of {', '.join(_GROUPS)}"
        )
        raise InputError(str(path), f"which group holds the readings is not clear; {advice}")
    table = tables[name]
    headings = {
        key: word for key, word in {"LOCA_ID": "location", **_GROUPS[name]}.items() if key in table
    }
    rows = zip(
        table["line_number"], table["HEADING"], *(table[key] for key in headings), strict=True
    )
    found = [
        (line, [cell.strip() for cell in cells]) for line, kind, *cells in rows if kind != "TYPE"
    ]
    return [(found[0][0] - 1, list(headings.values())), *found]
