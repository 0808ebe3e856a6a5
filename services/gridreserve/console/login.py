"""Swaps a token for a session, and ends one."""

import re
from typing import Annotated

from fastapi import APIRouter, Form, Query, Request, Response
from fastapi.responses import RedirectResponse

from gridreserve.console.pages import page
from gridreserve.gateway.access import Caller
from gridreserve.gateway.sessions import log_in, log_out

router = APIRouter()

# Browsers read `//host` and `/\host` as another site, and drop tabs and newlines before they look.
_OWN_PAGE = re.compile(r"/(?![/\\])[^\x00-\x1f]*")


@router.get("/login")
def show_login(
    request: Request, token: str = "", back: Annotated[str, Query(alias="next")] = "/"
) -> Response:
    """A link with a token logs in. From another site it only fills in the form, which takes a click."""
    if token and request.headers.get("sec-fetch-site", "none") in ("none", "same-origin"):
        return submit_login(request, token, back)
    return page(request, "login.html", token=token, back=back, refused=False)


@router.post("/login")
def submit_login(
    request: Request, token: Annotated[str, Form()] = "", back: Annotated[str, Form(alias="next")] = "/"
) -> Response:
    response = RedirectResponse(back if _OWN_PAGE.fullmatch(back) else "/", 303)
    if log_in(request, response, token) is None:
        return page(request, "login.html", 401, token="", back=back, refused=True)
    return response


@router.post("/logout")
def submit_logout(request: Request, _: Caller) -> Response:
    response = RedirectResponse("/login", 303)
    log_out(request, response)
    return response
