"""Settles which class each label means, from the labels themselves and any legend."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ...jobs.colours import colour_for
from ...jobs.errors import InputError, listed
from ...jobs.events import Reporter
from ...jobs.legend import Legend, MapClass, name_key
from ...jobs.limits import MAX_CLASSES
from .class_map import NO_CLASS
from .legend_files import LegendRow

Label = LegendRow  # a class as one layer has it
_UNLABELLED = re.compile(r"unlabell?ed|no ?data|ignored?")


@dataclass(frozen=True)
class EarlierClasses:
    """Those of a model that the new one follows."""

    source: str  # what messages call it
    legend: Legend
    aliases: Mapping[str, int] = field(default_factory=dict)


@dataclass(eq=False)
class _Class:
    value: int | None
    name: str | None
    color: str | None
    other_keys: list[int | str] = field(default_factory=list)
    in_legend: bool = False
    legend_values: set[int] = field(default_factory=set)  # that the user's legend file gives it

    @property
    def ignored(self) -> bool:
        return means_unlabelled(self.name or "")


class ClassRegister:
    """Add legends first, then each layer's labels. A class is its name, as numbering differs from layer to layer."""

    def __init__(self, reporter: Reporter, ignoring: bool = True) -> None:
        self._reporter, self._ignoring = reporter, ignoring
        self._classes: list[_Class] = []
        self._by_key: dict[int | str, _Class] = {}
        self._layers: list[list[_Class]] = []

    def add_legend(self, rows: Iterable[LegendRow]) -> None:
        """Rows with the same name become one class, with the first row's value."""
        for row in rows:
            known = self._by_key.get(_key(row.label or row.name)) or self._by_key.get(_key(row.value))
            known = self._note(known or self._new(), row)
            known.in_legend = True
            if row.value is not None:
                known.legend_values.add(row.value)

    def add_layer(
        self, labels: Sequence[Label], layer: str, aliases: Mapping[str, int] | None = None, as_legend: bool = False
    ) -> None:
        """A map's classes serve `as_legend` for the layers after it, with `aliases` for those that were merged."""
        by_name = [self._named(each) for each in labels]
        shared = [(label, named) for label, named in zip(labels, by_name, strict=True) if named and not named.ignored]
        same_numbering = all(
            self._by_key.get(label.value, named) is named and named.value in (None, label.value, *named.other_keys)
            for label, named in shared
            if label.value is not None
        )
        found = []
        for label, named in zip(labels, by_name, strict=True):
            known = named or self._numbered(label, layer, same_numbering, shares_names=bool(shared))
            found.append(self._note(known or self._new(), label))
        self._layers.append(found)
        by_value = {label.value: each for label, each in zip(labels, found, strict=True)}
        for alias, value in (aliases or {}).items():
            if value in by_value:
                self._link(by_value[value], int(alias) if re.fullmatch(r"-?\d+", alias) else name_key(alias))
        for each in found:
            each.in_legend |= as_legend

    def _named(self, label: Label) -> _Class | None:
        names = (label.name, label.label, _without_number(label.label or label.name, label.value))
        return next((self._by_key[_key(name)] for name in names if _key(name) in self._by_key), None)

    def _numbered(self, label: Label, layer: str, same_numbering: bool, shares_names: bool) -> _Class | None:
        """The class with the label's number, unless their names say that it is another."""
        known, name = self._by_key.get(_key(label.value)), label.label or label.name
        if known is None or not _is_a_name(name, label.value):
            return known
        if not same_numbering:
            return None
        if means_unlabelled(name or "") and self._ignoring:
            return known if known.name and label.value in known.legend_values else None
        if not _is_a_name(known.name, known.value):
            return known
        # Only the user's legend overrules a name: where it drops or merges values, or renames all of a layer's.
        if label.value not in known.legend_values:
            return None
        message = f"'{name}' in {layer} is taken as '{known.name}', which the legend gives for the value {label.value}."
        if known.ignored or len(known.legend_values) > 1:
            self._reporter.log(message)
        elif shares_names:
            self._reporter.warn(
                f"The value {label.value} is '{name}' in {layer} and '{known.name}' in the legend, so they are two "
                "classes. If they are one, add that name to the legend, in a column headed aliases."
            )
            return None
        else:
            self._reporter.warn(message)
        return known

    def _new(self) -> _Class:
        self._classes.append(_Class(None, None, None))
        return self._classes[-1]

    def _note(self, known: _Class, row: LegendRow) -> _Class:
        if known.value is None and row.value not in self._by_key:
            known.value = row.value
        named = row.label or row.name
        if not known.name or (_is_a_name(named, row.value) and not _is_a_name(known.name, known.value)):
            known.name = named if named != str(row.value) else None
        known.color = known.color or row.color
        for key in (_key(row.value), _key(row.name), _key(row.label), _key(_without_number(named, row.value))):
            self._link(known, key)
        return known

    def _link(self, known: _Class, key: int | str) -> None:
        if key != "" and key not in self._by_key:
            self._by_key[key] = known
            known.other_keys.append(key)

    def outside_legend(self) -> list[str]:
        """Names of the classes that the layers use and no legend lists."""
        unlisted = dict.fromkeys(each for found in self._layers for each in found if not each.in_legend)
        return [each.name or str(each.value) for each in unlisted if not each.ignored]

    def settle(self, earlier: Sequence[EarlierClasses] = ()) -> Classes:
        """The classes that some layer uses, in order of value.

        One with only a name takes its value from the first of `earlier` that has it, or else the lowest free one.
        """
        met = dict.fromkeys(each for found in self._layers for each in found)
        used = [each for each in met if not (each.ignored and self._ignoring)]
        if len(used) > MAX_CLASSES:
            raise InputError(
                f"The labels have {len(used):,} classes, and the limit is {MAX_CLASSES}. Check the class field, or "
                "merge classes with a legend file (CLASSES)."
            )
        reserved = {value for model in earlier for value in self._inherit(used, model)}
        free = (value for value in range(1, 2**31) if value not in self._by_key and value not in reserved)
        order = {each: at for at, each in enumerate(self._classes) if each.in_legend}
        values = {each: each.value for each in used if each.value is not None}
        for each in sorted(set(used) - set(values), key=lambda each: (order.get(each, len(order)), _key(each.name))):
            values[each] = next(free)
        used.sort(key=values.__getitem__)
        legend, taken = [], {each.color for each in used if each.color}
        for each in used:
            colour = each.color or colour_for(each.name or "", taken)
            taken.add(colour)
            try:
                legend.append(MapClass(values[each], each.name or str(values[each]), colour))
            except ValueError as error:
                raise InputError(f"The labels cannot be used: {error}. Give the classes smaller numbers.") from None
        own = {each: (values[each], _key(each.name), str(values[each])) for each in used}
        aliases = {str(key): values[each] for each in used for key in each.other_keys if key not in own[each]}
        positions = {each: at for at, each in enumerate(used)}
        return Classes(
            tuple(legend), aliases, [[positions.get(each, NO_CLASS) for each in one] for one in self._layers]
        )

    def _inherit(self, used: list[_Class], model: EarlierClasses) -> set[int]:
        """Hands on values and colours by name. Returns the values that mean something in that model's maps."""
        by_name = {name_key(each.name): each for each in model.legend}
        heirs = [each for each in used if each.value is None and _key(each.name) in by_name]
        for each in heirs:
            before = by_name[name_key(each.name or "")]
            each.color = each.color or before.color
            if before.value in self._by_key:
                self._reporter.warn(
                    f"'{each.name}' has the value {before.value} in {model.source}, but another class has that value "
                    "now, so it gets a new one. To choose the values, give a legend file (CLASSES)."
                )
            else:
                each.value = before.value
                self._link(each, before.value)
        kept = [f"{each.name} {each.value}" for each in heirs if each.value is not None]
        if kept:
            self._reporter.log(f"These classes keep their values from {model.source}: {listed(kept)}.")
        return {each.value for each in model.legend} if heirs else set()


@dataclass(frozen=True)
class Classes:
    legend: Legend
    aliases: dict[str, int]  # other values and names that mean a class
    positions: list[list[int]]  # in the legend, of each label of each layer; NO_CLASS for one that is unlabelled
    implied: tuple[int, ...] = ()  # in the legend, of the classes that need no labels: an earlier model's, or the rest

    def only(self, kept: Sequence[bool]) -> Classes:
        """Labels of the others count as unlabelled."""
        legend = tuple(itertools.compress(self.legend, kept))
        moved = {old: new for new, old in enumerate(itertools.compress(range(len(kept)), kept))}
        values = {each.value for each in legend}
        aliases = {alias: value for alias, value in self.aliases.items() if value in values}
        *positions, implied = ([moved.get(at, NO_CLASS) for at in each] for each in (*self.positions, self.implied))
        return Classes(legend, aliases, positions, tuple(implied))

    def names(self, positions: Iterable[int]) -> str:
        return listed(self.legend[at].name for at in positions)


def means_unlabelled(name: str) -> bool:
    return bool(_UNLABELLED.fullmatch(name_key(name)))


def _is_a_name(name: str | None, value: int | None) -> bool:
    """As against "3" or "Class 3", which programs fill in for the value 3."""
    return bool(name) and not re.fullmatch(rf"(class[ _]?#?)?0*{value}", name_key(name or ""))


def _without_number(name: str | None, value: int | None) -> str | None:
    """Styles often show the value before the name, as in "3 - Forest"."""
    return re.sub(rf"^{value}\s*[-:=]\s+", "", name) if name else None


def _key(part: int | str | None) -> int | str:
    return "" if part is None else part if isinstance(part, int) else name_key(part)
