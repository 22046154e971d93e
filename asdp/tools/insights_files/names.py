"""Give each BM unit one name, whichever of its two a file uses."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from decimal import Decimal
from difflib import get_close_matches

from asdp.core.errors import Invalid
from asdp.tools.insights_files.datasets import BOALF
from asdp.tools.insights_files.reader import Files, Rows

_PREFIX = re.compile("^[A-Z]_(?!_)")
"""What most of Elexon's ids add to National Grid's name: T_DRAXX-1 is DRAXX-1."""
_Names = tuple[str | None, str | None]
"""A row's `bmUnit` and `nationalGridBmUnit`."""


class UnitNames:
    """Calls a unit by Elexon's id if any file gives that, and otherwise by National Grid's name. Case is ignored."""

    def __init__(self, files: Files) -> None:
        given = set[_Names]().union(*(_names_in(rows) for rows in files.rows.values() if "bmUnit" in rows.columns))
        self._spellings = {
            name.upper(): name for name in sorted({name for pair in given for name in pair if name})[::-1]
        }
        self._instructed = {name.upper() for pair in set(_names_in(files.rows[BOALF])) for name in pair if name}
        self._ids = defaultdict[str, set[str]](set)
        """Elexon's ids for each of National Grid's names."""
        pairs = {((elexon or "").upper(), (grid or "").upper()) for elexon, grid in given}
        for elexon, grid in pairs:
            if elexon and grid and elexon != grid:
                self._ids[grid].add(elexon)
        linked = set[str]().union(*self._ids.values())
        self._only_elexon = {elexon for elexon, grid in pairs if elexon and not grid and elexon not in linked}
        self._only_grid = {grid for elexon, grid in pairs if grid and elexon in ("", grid) and grid not in self._ids}
        if matched := self._match_by_prefix():
            files.notes.append(
                f"No file gives both names of some units, so they were matched by prefix: {matched} is taken to be "
                f"{_PREFIX.sub('', matched)}. Add the unit list to be sure."
            )

    def resolve(self, name: str) -> str:
        """Return the one name of the unit that has this name. Raise `ValueError` if that is in doubt, and matters."""
        first, *others = sorted(self._ids.get(name.upper(), [name.upper()]))
        if others and not self._instructed.isdisjoint((name.upper(), first, *others)):
            raise ValueError(f"{name} could be {first} or {others[0]}; name it by bmUnit")
        return name if others else self._spellings.get(first, name)

    def find(self, name: str) -> str:
        """Return the one name of a unit that someone asked for, who may leave out its prefix."""
        unprefixed = [known for known in self._spellings if _PREFIX.sub("", known) == name.upper()]
        if name.upper() not in self._spellings and len(unprefixed) != 1:
            like = get_close_matches(name.upper(), self._spellings, 1)
            raise Invalid(f"no file has a unit named {name!r}" + "".join(f". Did you mean {it!r}?" for it in like))
        try:
            return self.resolve(name if name.upper() in self._spellings else unprefixed[0])
        except ValueError as error:
            raise Invalid(str(error)) from None

    def respell(self, by_unit: Mapping[str, Decimal]) -> dict[str, Decimal]:
        """Return figures that go by Elexon's id under the names that the other files have, even without its prefix."""
        spellings = self._spellings
        return {spellings.get(it.upper()) or _PREFIX.sub("", it): figure for it, figure in by_unit.items()}

    def of_rows(self, rows: Rows) -> list[str]:
        """Return each row's unit."""
        resolved: dict[_Names, str] = {}
        faults: dict[_Names, str] = {}
        for names in set(_names_in(rows)):
            try:
                if not (name := names[0] or names[1]):
                    raise ValueError("it has neither a bmUnit nor a nationalGridBmUnit")
                resolved[names] = self.resolve(name)
            except ValueError as error:
                faults[names] = str(error)
        for index, names in enumerate(_names_in(rows) if faults else ()):
            if names in faults:
                rows.reject(index, faults[names])
        rows.errors.raise_if_any()
        return list(map(resolved.__getitem__, _names_in(rows)))

    def perhaps_among(self, units: Iterable[str], others: Iterable[str]) -> list[str]:
        """Return the units that have only one of their names, if some `others` have only the other kind of name."""
        other_names = set(map(str.upper, others))
        kinds = (self._only_grid, self._only_elexon), (self._only_elexon, self._only_grid)
        doubtful = set[str]().union(*(these - those for these, those in kinds if (those - these) & other_names))
        return sorted(unit for unit in units if unit.upper() in doubtful)

    def _match_by_prefix(self) -> str | None:
        """Link the names that no row links, where they differ only by a prefix. Return the first id so linked."""
        unlinked = self._only_grid | (self._only_elexon - self._ids.keys())
        matched = sorted(name for name in self._only_elexon if _PREFIX.match(name) and name[2:] in unlinked)
        for name in matched:
            self._ids[name[2:]].add(name)
            self._only_grid.discard(name[2:])
            self._only_elexon -= {name, name[2:]}
        return matched[0] if matched else None


def _names_in(rows: Rows) -> Iterable[_Names]:
    return zip(rows.columns["bmUnit"], rows.columns["nationalGridBmUnit"], strict=True)
