from inspect import signature
from typing import Annotated, Literal

import pytest
import typer
from fastapi import FastAPI
from pydantic import create_model

from tests.release.outputs import add_file
from tests.release.promises import Surface, add_to_record, read_record
from tests.release.surface import add_command, add_python, add_routes, current_surface


def test_everything_released_is_kept():
    recorded = read_record()
    assert {promise.split()[0] for promise in recorded} == {
        "command",
        "route",
        "topic",
        "fact",
        "file",
        "python",
    }
    assert current_surface().broken(recorded) == []


def released(unit: str, form: Literal["csv", "xlsx"] = "csv"): ...
def extended(unit: str = "U1", form: Literal["csv", "xlsx", "pdf"] = "csv", limit: int = 1): ...
def shortened(unit: str): ...
def renamed(unit: str, layout: Literal["csv", "xlsx"] = "csv"): ...
def demanding(unit: str, form: Literal["csv", "xlsx"] = "csv", *, limit: Annotated[int, typer.Option()]): ...
def insisting(unit: str, form: Annotated[Literal["csv", "xlsx"], typer.Option()]): ...
def narrowed(unit: str, form: Literal["csv", "pdf"] = "csv"): ...
def reordered(form: Literal["csv", "xlsx"] = "csv", unit: str = "U1"): ...


def as_command(function):
    app = typer.Typer(add_completion=False)
    app.command()(function)
    add_command(surface := Surface(), "command", typer.main.get_command(app))
    return surface


def as_route(function, **options):
    app = FastAPI()
    app.post("/things", **options)(function)
    add_routes(surface := Surface(), app.openapi())
    return surface


def model_of(function):
    fields = signature(function).parameters.values()
    return create_model(
        "Thing", **{f.name: (f.annotation, ... if f.default is f.empty else f.default) for f in fields}
    )


def as_body(function):
    def endpoint(body: model_of(function)): ...

    return as_route(endpoint)


def as_python(function):
    add_python(surface := Surface(), "python", function)
    return surface


@pytest.mark.parametrize("read", [as_command, as_route, as_body, as_python])
@pytest.mark.parametrize(
    ("later", "fault"),
    [
        (shortened, ("No longer so", "form")),
        (renamed, ("No longer so", "form")),
        (insisting, ("No longer so", "form | optional")),
        (demanding, ("Newly required", "limit")),
    ],
)
def test_a_removal_a_rename_or_a_new_demand_is_caught(read, later, fault):
    broken = read(later).broken(read(released).promises)
    assert any(line.startswith(fault[0]) and line.endswith(fault[1]) for line in broken), broken


@pytest.mark.parametrize("read", [as_route, as_body, as_python])
def test_an_addition_passes(read):
    assert read(extended).broken(read(released).promises) == []


@pytest.mark.parametrize("read", [as_command, as_route, as_body])
def test_a_lost_choice_is_caught(read):
    (line,) = read(narrowed).broken(read(released).promises)
    assert line.endswith("form | may be xlsx")


def test_a_moved_argument_is_caught():
    assert "No longer so: python | unit | at position 1" in as_python(reordered).broken(
        as_python(released).promises
    )


def test_a_reply_may_gain_a_field_but_not_lose_one():
    def replying(function):
        return as_route(lambda: None, response_model=model_of(function))

    recorded = replying(released).promises
    assert replying(demanding).broken(recorded) == []
    assert "No longer so: route | POST /things | 200 application/json | .form" in replying(shortened).broken(
        recorded
    )


@pytest.mark.parametrize(("header", "faults"), [("unit,mw,note", 0), ("unit,note,mw", 1), ("unit,power", 1)])
def test_a_column_may_only_be_added_at_the_end(tmp_path, header, faults):
    def with_header(text):
        (tmp_path / "lines.csv").write_text(text)
        add_file(surface := Surface(), tmp_path / "lines.csv")
        return surface

    assert len(with_header(header).broken(with_header("unit,mw").promises)) == faults


def test_the_record_only_grows(tmp_path):
    record = tmp_path / "promises.txt"
    add_to_record(as_python(released), record)
    assert add_to_record(as_python(extended), record) > 0
    with pytest.raises(SystemExit, match="limit"):
        add_to_record(as_python(released), record)
    assert read_record(record) == as_python(extended).promises
