"""Who is calling, and which roles a route admits."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

from fastapi import Depends, HTTPException, Request

from gridreserve.gateway.context import Gateway
from gridreserve.store.tokens import Holder, Role


@dataclass(frozen=True)
class Principal:
    role: Role
    name: str  # for audit trails
    token_id: str
    provider: str | None = None
    providers: frozenset[str] | None = None  # its own and its clients'; None for staff, who see all
    csrf_token: str | None = None  # only in a cookie's session

    @classmethod
    def of(cls, holder: Holder, csrf_token: str | None = None) -> Self:
        # The id makes the name unique, since two people may be given the same label.
        name = f"{holder.label or holder.provider or holder.role} ({holder.token_id})"
        providers = None if holder.provider is None else holder.clients | {holder.provider}
        return cls(holder.role, name, holder.token_id, holder.provider, providers, csrf_token)

    def sees(self, provider: str | None) -> bool:
        return self.providers is None or provider in self.providers


def allow(*roles: Role) -> Any:
    """A dependency that gives the caller, or answers 403 if its role is not among these."""

    async def admitted(request: Request) -> Principal:
        caller: Principal | None = request.state.principal
        if caller is None:
            raise HTTPException(401, "Log in first.", {"WWW-Authenticate": "Bearer"})
        if caller.role not in roles:
            raise HTTPException(403, f"This needs the role {' or '.join(roles)}, and yours is {caller.role}.")
        return caller

    return Depends(admitted)


Caller = Annotated[Principal, allow("operator", "controller", "analyst", "provider")]
Staff = Annotated[Principal, allow("operator", "controller", "analyst")]
Operator = Annotated[Principal, allow("operator")]
Controller = Annotated[Principal, allow("controller", "operator")]
Analyst = Annotated[Principal, allow("analyst", "operator")]


def require_unit(gateway: Gateway, caller: Principal, unit: str, at: int) -> str:
    """The unit's registered name. Another provider's unit is answered exactly as one that does not exist."""
    ownership = gateway.register.current()
    name = ownership.name_of(unit)
    if name is None or not caller.sees(ownership.provider_of(name, at)):
        raise HTTPException(404, "There is no such unit in the register.")
    return name
