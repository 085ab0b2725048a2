"""A tool's declaration, from which its dialog, flags, keyword arguments and reference page are all made."""

from __future__ import annotations

import dataclasses
import difflib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from .errors import InputError, listed
from .parameters import DESTINATIONS, INPUT_FILES, Kind, Parameter

AnyJob = TypeVar("AnyJob", bound="Job")
GROUPS = ("Prepare", "Train", "Map", "Assess", "Deliver")


@dataclass(frozen=True)
class Result:
    """A value that a tool returns beside the paths of its outputs."""

    name: str
    type: type
    label: str
    hides_zeros: bool = False  # of a table of figures, where people read it


@dataclass(frozen=True)
class Job:
    """One run of a tool. A subclass declares the tool: its fields are the parameters, its docstring the help.

    A field whose name is taken by one of the attributes below ends in an underscore, which its parameter lacks.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    group: ClassVar[str]
    manual: ClassVar[str] = ""  # the page in docs/ that says more
    tags: ClassVar[str] = ""  # other words that people search the toolbox for, between commas
    leading: ClassVar[str] = ""  # the parameter that decides the rest, and so comes first
    trains: ClassVar[bool] = False  # and so needs PyTorch
    shares_work: ClassVar[bool] = False  # among the processes that torchrun starts
    results: ClassVar[tuple[Result, ...]] = ()

    @classmethod
    def help(cls) -> str:
        return inspect.cleandoc(cls.__doc__ or "")

    @classmethod
    def parameters(cls) -> tuple[Parameter, ...]:
        """Plain parameters first, then advanced ones, then outputs."""
        declared = [
            dataclasses.replace(each.metadata["declared"], name=each.name.rstrip("_"))
            for each in dataclasses.fields(cls)
        ]
        return tuple(
            sorted(declared, key=lambda each: (each.kind in DESTINATIONS, each.advanced, each.name != cls.leading))
        )

    @classmethod
    def from_values(cls: type[AnyJob], values: Mapping[str, Any]) -> AnyJob:
        """The checked job. Raises InputError."""
        names = [each.name for each in cls.parameters()]
        for name in values:
            if name not in names:
                choices = difflib.get_close_matches(name.lower(), names) or names
                raise InputError(f"{cls.name} has no parameter '{name}'. Use {listed(choices, most=40, last='or')}.")
        checked = {each.name: each.checked(values.get(each.name)) for each in cls.parameters()}
        return cls(**{each.name: checked[each.name.rstrip("_")] for each in dataclasses.fields(cls)})

    def values(self) -> dict[str, Any]:
        return {name.rstrip("_"): value for name, value in dataclasses.asdict(self).items()}

    def input_files(self) -> list[tuple[Kind, str]]:
        """Each layer or file that it reads, with the kind of its parameter."""
        files = []
        for each in self.parameters():
            value = getattr(self, each.name)
            if value and each.kind in INPUT_FILES:
                files += [(each.kind, item) for item in (value if isinstance(value, tuple) else [value])]
        return files

    def destinations(self) -> dict[str, str]:
        """The outputs that were asked for, by parameter name."""
        paths = {each.name: getattr(self, each.name) for each in self.parameters() if each.kind in DESTINATIONS}
        return {name: path for name, path in paths.items() if path}
