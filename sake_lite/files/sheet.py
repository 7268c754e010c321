"""One spectrum as a file holds it, and the words that files use for axes and units."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from .. import units
from .._checks import Array

AXES = ("omega1", "omega3")
LIMIT_BYTES = 100_000_000

_AXIS_WORDS = {
    "omega1": r"(?:omega|w|ω|nu|ν|lambda|λ)[_ ]?[1₁](?!\d)|pump|excitation",
    "omega3": r"(?:omega|w|ω|nu|ν|lambda|λ)[_ ]?[3₃](?!\d)|probe|detection|emission",
}
_UNIT_WORDS = {
    "nm": "nm",
    "meV": "mev",
    "eV": "ev",
    "cm-1": r"cm\^?[{(]?[-⁻−–][1¹]|1/cm|wavenumbers?",
}


class BadFile(ValueError):
    """What is wrong with a file, and what to do. The caller adds the file's name."""

    @classmethod
    def too_large(cls, size: float) -> BadFile:
        return cls(
            f"it holds {size / 1e6:.0f} MB, and the limit is {LIMIT_BYTES / 1e6:.0f} MB a file. "
            "Crop it, or save one waiting time in each file."
        )


def _found(words: dict[str, str], text: str) -> list[str]:
    return [
        k for k, word in words.items() if re.search(rf"(?<![a-z])(?:{word})(?![a-z])", text, re.I)
    ]


def axis_named(text: str) -> str | None:
    """The axis that a heading names, if it names exactly one."""
    found = _found(_AXIS_WORDS, text)
    return found[0] if len(found) == 1 else None


def units_named(text: str) -> list[str]:
    """The units of energy or wavelength that a text mentions."""
    return _found(_UNIT_WORDS, text)


def row_axis(said: str | None, rows: str | None, where: str) -> str:
    """The axis along the rows, from what the file `said` and what the caller passed."""
    if said and rows and said != rows:
        raise BadFile(f"it has {said} {where}, but rows={rows!r} was passed. Leave rows out.")
    if (axis := said or rows) is None:
        raise BadFile(
            f"it does not say which axis is {where}. Pass rows='omega1' (excitation) or "
            "rows='omega3' (detection)."
        )
    return axis


@dataclass
class Sheet:
    """A real map of shape (omega1, omega3), with whatever else its file states."""

    axes: list[Array]
    values: Array
    t2: float | None = None
    time_unit: str | None = None
    units: list[str | None] = field(default_factory=lambda: [None, None])
    #: The unit that such files have by custom, for use when nobody states one.
    usual_unit: str | None = None
    #: Why the units cannot be left unstated, if so.
    doubt: str = ""

    def convert(self, stated: list[str | None], wanted: str | None) -> str | None:
        """Bring both axes to one energy unit, ascending, and return that unit."""
        for name, own, given in zip(AXES, self.units, stated, strict=True):
            if own and given and own != given:
                raise BadFile(
                    f"its {name} is in {own}, but axis_unit says {given}. Leave that out."
                )
        known = [
            own or given or self.usual_unit for own, given in zip(self.units, stated, strict=True)
        ]
        if None in known and (self.doubt or any(known) or wanted):
            reason = self.doubt or "it does not state the unit of both axes"
            raise BadFile(f"{reason}. Pass axis_unit='cm-1', 'eV', 'meV' or 'nm'.")
        wanted = wanted or next((u for u in known if u != "nm"), "cm-1")
        for i, (name, unit) in enumerate(zip(AXES, known, strict=True)):
            axis = self.axes[i]
            if not np.isfinite(axis).all() or np.unique(axis).size < axis.size:
                raise BadFile(f"its {name} axis has a missing or a repeated value. Mend the axis.")
            if unit == "nm" and (axis <= 0).any():
                raise BadFile(
                    f"its {name} axis is not positive, so it is not in nm. Check axis_unit."
                )
            axis = units.convert(axis, unit, wanted) if unit and wanted else axis
            order = np.argsort(axis)
            self.axes[i], self.values = axis[order], self.values.take(order, axis=i)
        if np.isinf(self.values).any() or np.isnan(self.values).all():
            raise BadFile(
                "its signal holds infinity, or no number at all. Use NaN for a missing point."
            )
        return wanted
