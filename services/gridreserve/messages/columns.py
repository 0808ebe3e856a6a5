"""Describes a model's fields as table columns, so that files and messages are checked against one schema."""

from collections.abc import Iterator
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import polars as pl
from pydantic import AwareDatetime, BaseModel
from pydantic.fields import FieldInfo

from gridreserve.messages.fields import Counted, OnWindowBoundary

ColumnType = Literal["text", "choice", "flag", "integer", "decimal", "instant"]


@dataclass(frozen=True)
class Column:
    name: str  # in files and messages
    stored: str  # in tables, where a decimal is a count of its smallest unit
    type: ColumnType
    required: bool  # a file's header must have it
    nullable: bool  # a cell may be blank
    choices: tuple[str, ...] = ()
    places: int = 0
    lowest: int | None = None  # in the file's unit, as is `highest`
    highest: int | None = None
    on_boundary: bool = False

    @property
    def dtype(self) -> pl.DataType:
        if self.type in ("text", "choice"):
            return pl.String()
        return pl.Boolean() if self.type == "flag" else pl.Int64()


def columns_of(model: type[BaseModel]) -> tuple[Column, ...]:
    """The model's columns, in the order in which a file lists them: those that every fact has come last."""
    columns = [_describe(name, field) for name, field in model.model_fields.items()]
    return tuple(sorted(columns, key=lambda column: column.name in ("submitted_at", "correction")))


def _describe(name: str, field: FieldInfo) -> Column:
    parts = [*_flatten(field.annotation), *field.metadata]
    shared: dict[str, Any] = {"required": field.is_required(), "nullable": NoneType in parts}
    if count := next((part for part in parts if isinstance(part, Counted)), None):
        stored = name.removesuffix(count.unit) + count.counted_unit
        return Column(
            name, stored, "decimal", places=count.places, lowest=count.lowest, highest=count.highest, **shared
        )
    if choices := next((get_args(part) for part in parts if get_origin(part) is Literal), None):
        return Column(name, name, "choice", choices=choices, **shared)
    if AwareDatetime in parts:
        return Column(name, name, "instant", on_boundary=OnWindowBoundary() in parts, **shared)
    if bool in parts:
        return Column(name, name, "flag", **shared)
    if int in parts:
        lowest = next((part.ge for part in parts if hasattr(part, "ge")), None)
        highest = next((part.le for part in parts if hasattr(part, "le")), None)
        return Column(name, name, "integer", lowest=lowest, highest=highest, **shared)
    return Column(name, name, "text", **shared)


def _flatten(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) in (Annotated, Union, UnionType):
        for argument in get_args(annotation):
            yield from _flatten(argument)
    elif isinstance(annotation, FieldInfo):
        yield from annotation.metadata
    else:
        yield annotation
