"""Walks the schema, so that a route added anywhere is covered with no change here."""

import re

import pytest

from device_service.api.app import PREFIX, ROUTERS, build_api
from device_service.records.operators import Role
from tests.api.helpers import code, serving

OPEN_TO_ALL = {
    "GET /health",
    "GET /session",
    "POST /session",
    "DELETE /session",
    "POST /session/setup",
    "POST /session/demo",
    "GET /station",
    "POST /station/stop",
}
OPEN_WHEN_LOCKED = {"POST /station/button"}
AT_LEAST = {
    Role.ADMIN: r"\w+ /(operators|tokens|audit).*|(PUT|DELETE) /(settings|device)/.*"
    r"|DELETE /(patients|tests)/.*|\w+ /outbox/(destination.*|erasures)"
    r"|\w+ /device/(space|backups).*",
    Role.AUDIOLOGIST: r"POST /tests/.*/(reviews|move)|GET /programme/figures|GET /exports/.*"
    r"|POST /outbox/items/.*/(cancel|confirm)|POST /station/steer",
}

ROLES = {
    f"{method.upper()} {path.removeprefix(PREFIX)}": [
        Role(scope) for each in operation.get("security", ()) for scope in each["bearer"]
    ]
    for path, operations in build_api().openapi()["paths"].items()
    for method, operation in operations.items()
}
GUARDED = sorted(ROLES.keys() - OPEN_TO_ALL)


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("walk"), simulated=False) as running:
        yield running


def call(client, route):
    method, path = route.split()
    return client.request(method, re.sub(r"{[^}]+}", "0123456789abcdef", path))


def count_routes(router):
    return sum(
        len(each.methods) if hasattr(each, "methods") else count_routes(each.original_router)
        for each in router.routes
    )


def test_the_schema_lists_every_route_and_only_the_named_ones_lack_a_role():
    assert len(ROLES) == sum(map(count_routes, ROUTERS))
    assert {route for route, roles in ROLES.items() if not roles} == OPEN_TO_ALL


@pytest.mark.parametrize("role", AT_LEAST)
def test_the_weighty_routes_ask_for_the_higher_roles(role):
    routes = [route for route in GUARDED if re.fullmatch(AT_LEAST[role], route)]
    assert len(routes) >= 4
    assert [route for route in routes if not any(r.includes(role) for r in ROLES[route])] == []


def test_every_route_refuses_the_anonymous_a_made_up_key_and_a_revoked_token(walk):
    token, secret = walk.records.tokens.add("Revoked", Role.ADMIN)
    walk.records.tokens.revoke(token.id)
    for client in (walk.client(), walk.client("made-up"), walk.client(secret)):
        assert [r for r in GUARDED if call(client, r).status_code != 401] == []


def test_every_route_refuses_a_locked_screen(walk):
    client = walk.login("admin")
    client.post("/session/lock")
    for route in sorted({*GUARDED} - OPEN_WHEN_LOCKED):
        assert (route, *code(call(client, route))) == (route, 401, "locked")


@pytest.mark.parametrize("role", [Role.SCREENER, Role.AUDIOLOGIST])
def test_every_route_refuses_a_lower_role(walk, role):
    above = [route for route in GUARDED if not all(map(role.includes, ROLES[route]))]
    assert len(above) > 10
    for client in (walk.login(role), walk.client(walk.records.tokens.add("Program", role)[1])):
        for route in above:
            assert (route, *code(call(client, route))) == (route, 403, "forbidden")


@pytest.mark.parametrize(
    "headers", [{"Origin": "http://other.example"}, {"Host": "other.example"}], ids=str
)
def test_every_route_refuses_another_site_even_with_a_login(walk, headers):
    client = walk.login("admin")
    client.headers.update(headers)
    assert {code(call(client, route))[1] for route in ROLES} <= {"wrong_origin", "wrong_host"}
