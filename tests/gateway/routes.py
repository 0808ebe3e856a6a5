"""Every route of an app, pages included, with a request for it that is built from its OpenAPI description."""

import json
from dataclasses import dataclass, field, replace
from urllib.parse import quote

from fastapi.openapi.utils import get_openapi
from fastapi.routing import APIRoute, iter_route_contexts

from tests.gateway.samples import declaration, on_the_day

_FORMS = ("application/x-www-form-urlencoded", "multipart/form-data")
_BY_TYPE = {"string": "x", "integer": 1, "number": 1, "boolean": False, "array": [], "null": None}


@dataclass(frozen=True)
class Call:
    method: str
    template: str
    path: dict = field(default_factory=dict)
    query: dict = field(default_factory=dict)
    headers: dict = field(default_factory=dict)
    body: object = None  # a dict of fields, or a file's bytes
    form: bool = False

    def but(self, place, name, value):
        return replace(self, **{place: getattr(self, place) | {name: value}})

    def send(self, client):
        def escaped(value):
            return quote(str(value), safe="", errors="surrogatepass")

        url = self.template.format(**{name: escaped(value) for name, value in self.path.items()})
        url += "?" + "&".join(f"{name}={escaped(value)}" for name, value in self.query.items())
        headers = {name: str(value).encode(errors="surrogatepass") for name, value in self.headers.items()}
        if self.form:
            content = "&".join(f"{name}={escaped(value)}" for name, value in self.body.items())
            headers["Content-Type"] = _FORMS[0]
        elif isinstance(self.body, bytes | None):
            content = self.body
        else:
            content, headers["Content-Type"] = json.dumps(self.body), "application/json"
        return client.request(self.method, url, content=content, headers=headers)


@dataclass(frozen=True)
class Operation:
    method: str
    template: str
    parameters: dict  # (place, name): schema
    required: set
    body: dict | None  # the schema of JSON or a form
    media_type: str | None

    def __str__(self):
        return f"{self.method} {self.template}"

    def call(self, values, optional=()):
        """A request with what is required and the `optional` names, from `values` wherever they fit."""
        call = Call(self.method, self.template, form=self.media_type in _FORMS)
        for (place, name), schema in self.parameters.items():
            if (place, name) in self.required or name in optional:
                call = call.but(place, name, example(schema, name, values))
        if self.body is not None:
            return replace(call, body=example(self.body, "", values, optional))
        file = values.get(str(self), declaration(values["unit"])).encode()
        return replace(call, body=file) if self.media_type else call


def example(schema, name, values, optional=()):
    choices = schema.get("anyOf") or schema.get("oneOf")
    if choices:
        return example(choices[0], name, values, optional)
    allowed = schema.get("enum") or ([schema["const"]] if "const" in schema else None)
    if name in values and (allowed is None or values[name] in allowed):
        return values[name]
    if allowed:
        return allowed[0]
    if schema.get("type") == "object":
        fields = schema.get("properties", {})
        wanted = [each for each in fields if each in schema.get("required", ()) or each in optional]
        return {each: example(fields[each], each, values, optional) for each in wanted}
    if schema.get("type") == "array":
        return [example(schema["items"], name, values, optional)] * schema.get("minItems", 0)
    by_format = {"date-time": on_the_day("10:00"), "date": "2026-10-05"}
    return by_format.get(schema.get("format"), _BY_TYPE.get(schema.get("type"), "x"))


def operations(app):
    """Also those that the published description leaves out."""
    routes = [
        route for route in iter_route_contexts(app.routes) if isinstance(route.original_route, APIRoute)
    ]
    listed = [
        APIRoute(
            route.path,
            route.endpoint,
            methods=route.methods,
            response_model=None,
            openapi_extra=route.openapi_extra,
            operation_id=str(number),
        )
        for number, route in enumerate(routes)
    ]
    described = get_openapi(title="all", version="1", routes=listed)
    found = []
    for template, methods in described["paths"].items():
        for method, operation in methods.items():
            operation = _inlined(operation, described["components"]["schemas"])
            given = {
                ({"header": "headers"}.get(p["in"], p["in"]), p["name"]): p
                for p in operation.get("parameters", ())
            }
            media_type, content = next(
                iter(operation.get("requestBody", {}).get("content", {None: None}).items())
            )
            found.append(
                Operation(
                    method.upper(),
                    template,
                    {key: parameter["schema"] for key, parameter in given.items()},
                    {key for key, parameter in given.items() if parameter.get("required")},
                    content["schema"] if media_type in ("application/json", *_FORMS) else None,
                    media_type,
                )
            )
    return found


def _inlined(part, schemas):
    if isinstance(part, list):
        return [_inlined(each, schemas) for each in part]
    if not isinstance(part, dict):
        return part
    if "$ref" in part:
        return _inlined(schemas[part["$ref"].rpartition("/")[2]], schemas)
    return {name: _inlined(value, schemas) for name, value in part.items() if name != "responses"}
