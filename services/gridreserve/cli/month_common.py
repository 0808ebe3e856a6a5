"""The options and the output that the `month` commands share."""

import getpass
from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Any, TypeVar

import typer
from pydantic import BaseModel, ValidationError
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridreserve.calendar import to_datetime
from gridreserve.cli.options import parse_time
from gridreserve.errors import BadInputError, Problem, printable
from gridreserve.messages.fields import Name, Note

Model = TypeVar("Model", bound=BaseModel)

MonthArgument = Annotated[str, typer.Argument(metavar="YYYY-MM")]
Author = Annotated[
    str | None, typer.Option(metavar="NAME", help="For the record. The default is your login.")
]
Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why, for the record.")]
Unit = Annotated[str, typer.Option(metavar="NAME")]
Product = Annotated[str | None, typer.Option(metavar="PSR|NSR", help="The default is both.")]
Start = Annotated[str, typer.Option(metavar="TIME", help="The start of the first window.")]
End = Annotated[
    str | None, typer.Option(metavar="TIME", help="The end of the last. The default is one window.")
]

_PIPED_WIDTH = 10_000  # so that a row stays on one line for grep


class _Signature(BaseModel):
    author: Name = "unknown"
    reason: Note = "none"


def checked(model: type[Model], **options: Any) -> Model:
    try:
        return model.model_validate(options)
    except ValidationError as error:
        problems = []
        for detail in error.errors():
            cause = detail["msg"].removeprefix("Value error, ")
            if detail["loc"]:
                problems.append(
                    Problem(f"{str(detail['loc'][0]).replace('_', '-')}: {cause}", value=str(detail["input"]))
                )
            else:
                problems.append(Problem(cause[:1].upper() + cause[1:]))
        raise BadInputError(problems) from None


def author_or_user(author: str | None) -> str:
    try:
        return checked(_Signature, author=getpass.getuser() if author is None else author).author
    except (KeyError, OSError):
        raise BadInputError(Problem("Your login has no name", "Give --author")) from None


def checked_reason(reason: str) -> str:
    return checked(_Signature, reason=reason).reason


def windows_named(
    product: str | None, start: str, end: str | None, zone: str | None
) -> dict[str, datetime | str | None]:
    return {
        "product": product and product.upper(),
        "start": to_datetime(parse_time(start, "--start", zone)),
        "end": None if end is None else to_datetime(parse_time(end, "--end", zone)),
    }


def say(message: str) -> None:
    print(printable(message))


def tabulate(titles: Sequence[str], rows: Sequence[Sequence[object]], if_empty: str) -> None:
    if not rows:
        say(if_empty)
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title, first in zip(titles, rows[0], strict=True):
        is_money = str(first).startswith(("£", "-£"))
        table.add_column(title, justify="right" if is_money else "left", no_wrap=is_money, overflow="fold")
    for row in rows:
        table.add_row(*(Text("" if cell is None else printable(str(cell))) for cell in row))
    Console(width=None if Console().is_terminal else _PIPED_WIDTH).print(table)
