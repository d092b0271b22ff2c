"""Operators, tokens and the audit log. All of it is for admins."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from device_service.api.access import Admin
from device_service.api.paging import Day, Limit
from device_service.api.service import Serving
from device_service.api.sessions import Credentials, Secret
from device_service.records.audit import Verification
from device_service.records.audit_names import NamedEntry, with_names
from device_service.records.operators import Operator, Role, Token
from device_service.records.terms import Entered, Name
from protocols.figures import Frozen

router = APIRouter(tags=["accounts"])


class NewOperator(Credentials):
    role: Role = Role.SCREENER


class OperatorChange(Entered):
    """What is left out stays as it is."""

    role: Role | None = None
    active: bool | None = None
    secret: Secret | None = None


class NewToken(Entered):
    name: Name
    role: Role = Role.SCREENER


class IssuedToken(Frozen):
    token: Token
    secret: str = Field(description="Shown this once.")


@router.get("/operators")
def list_operators(service: Serving, actor: Admin) -> list[Operator]:
    return service.records.operators.where(order="name")


@router.post("/operators", status_code=201)
def add_operator(new: NewOperator, service: Serving, actor: Admin) -> Operator:
    with service.records.transaction():
        operator = service.records.operators.add(new.name, new.role, new.secret)
        service.audit(actor, "operator.add", operator.id, operator.role)
    return operator


@router.patch("/operators/{operator_id}")
def change_operator(
    operator_id: str, change: OperatorChange, service: Serving, actor: Admin
) -> Operator:
    """Takes effect at once, on logins under way too."""
    operators = service.records.operators
    with service.records.transaction():
        operator = operators.change(operator_id, role=change.role, active=change.active)
        detail = operator.rights
        if change.secret is not None:
            operators.set_secret(operator_id, change.secret)
            detail += ", secret"
        service.audit(actor, "operator.change", operator_id, detail)
    return operator


@router.get("/tokens")
def list_tokens(service: Serving, actor: Admin) -> list[Token]:
    return service.records.tokens.where()


@router.post("/tokens", status_code=201)
def add_token(new: NewToken, service: Serving, actor: Admin) -> IssuedToken:
    with service.records.transaction():
        token, secret = service.records.tokens.add(new.name, new.role)
        service.audit(actor, "token.add", token.id, token.role)
    return IssuedToken(token=token, secret=secret)


@router.delete("/tokens/{token_id}")
def revoke_token(token_id: str, service: Serving, actor: Admin) -> Token:
    with service.records.transaction():
        token = service.records.tokens.revoke(token_id)
        service.audit(actor, "token.revoke", token_id)
    return token


@router.get("/audit")
def list_audit(
    service: Serving,
    actor: Admin,
    subject: Annotated[str | None, Query(max_length=64)] = None,
    before: Annotated[int | None, Query(ge=0, le=2**53)] = None,
    limit: Limit = 100,
    operator: Annotated[str | None, Query(max_length=200)] = None,
    action: Annotated[
        str | None, Query(max_length=64, description="`test.erase`, `test` or `erase`.")
    ] = None,
    patient_id: Annotated[
        str | None, Query(max_length=64, description="With their visits and tests.")
    ] = None,
    first_day: Day | None = None,
    last_day: Day | None = None,
) -> list[NamedEntry]:
    """Newest first. For the next page, give the last `sequence` as `before`."""
    service.audit_view(actor, "audit.view")
    entries = service.records.audit.entries(
        subject=subject,
        before=before,
        limit=limit,
        actor=operator,
        action=action,
        patient_id=patient_id,
        first_day=first_day,
        last_day=last_day,
    )
    return with_names(service.records, entries)


@router.get("/audit/verification")
def verify_audit(service: Serving, actor: Admin) -> Verification:
    return service.records.audit.verify()
