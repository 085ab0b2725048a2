"""The classes that the user owns. A class keeps its value for good, and a deleted one's is not given out again."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ....jobs.colours import colour_for, customary_colour, is_ours
from ....jobs.errors import InputError
from ....jobs.legend import Legend, MapClass, name_key
from ....jobs.limits import MAX_CLASSES
from ...translation import tr


@dataclass(frozen=True)
class Wanted:
    """A class as a file or a layer gives it."""

    name: str
    value: int | None = None
    color: str | None = None


@dataclass(frozen=True)
class ClassList:
    classes: Legend = ()  # in the order of their keys
    next_value: int = 1

    def __iter__(self) -> Iterator[MapClass]:
        return iter(self.classes)

    def __len__(self) -> int:
        return len(self.classes)

    def of_value(self, value: int | None) -> MapClass | None:
        return next((each for each in self if each.value == value), None)

    def named(self, name: str) -> MapClass | None:
        return next((each for each in self if name_key(each.name) == name_key(name)), None)

    def adding(self, wanted: Wanted) -> ClassList:
        """It gets the value that it asks for, if that is free."""
        if len(self) == MAX_CLASSES:
            raise InputError(tr("A map holds at most {0} classes. Merge or delete some.").format(MAX_CLASSES))
        name = self._free_name(wanted.name)
        value = self.next_value if wanted.value is None or self.of_value(wanted.value) else wanted.value
        try:
            added = MapClass(value, name, wanted.color or colour_for(name, [each.color for each in self]))
        except ValueError as error:
            raise InputError(tr("'{0}' cannot be a class: {1}.").format(name, error)) from None
        return ClassList((*self.classes, added), max(self.next_value, value + 1))

    def including(self, wanted: Iterable[Wanted]) -> ClassList:
        """Adds the names that are new. Those with a value go first, so that no other takes it."""
        result = self
        for each in sorted(wanted, key=lambda each: each.value is None or bool(self.of_value(each.value))):
            if not result.named(each.name):
                result = result.adding(each)
        return result

    def renaming(self, value: int, name: str) -> ClassList:
        """A colour that we chose follows the name, where that has a customary one."""
        others, old = self.without(value), self.of_value(value)
        renamed = self._changing(value, name=others._free_name(name))
        if old and is_ours(old.color) and customary_colour(name) not in (None, customary_colour(old.name)):
            return renamed.recolouring(value, colour_for(name, [each.color for each in others]))
        return renamed

    def recolouring(self, value: int, color: str) -> ClassList:
        return self._changing(value, color=color)

    def without(self, value: int) -> ClassList:
        return ClassList(tuple(each for each in self if each.value != value), self.next_value)

    def moving(self, value: int, places: int) -> ClassList:
        classes = list(self)
        at = [each.value for each in classes].index(value)
        classes.insert(max(at + places, 0), classes.pop(at))
        return ClassList(tuple(classes), self.next_value)

    def _changing(self, value: int, **changes: Any) -> ClassList:
        classes = (dataclasses.replace(each, **changes) if each.value == value else each for each in self)
        return ClassList(tuple(classes), self.next_value)

    def _free_name(self, name: str) -> str:
        name = " ".join(name.split())
        if not name:
            raise InputError(tr("A class needs a name."))
        if self.named(name):
            raise InputError(tr("There is already a class '{0}'. Choose another name, or merge the two.").format(name))
        return name
