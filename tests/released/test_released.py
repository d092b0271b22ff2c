"""Today's code opens every released data folder whole, and serves every released route."""

import copy
import gzip
import json
import shutil
import subprocess

import pytest

from device_service.api.app import build_api
from device_service.engine.replay import replay
from tests.api.helpers import ok, serving
from tests.released.freeze import RELEASES, contents

FROZEN = sorted(path.parent for path in RELEASES.glob("*/data.tar.gz"))
each_release = pytest.mark.parametrize("release", FROZEN, ids=lambda path: path.name)


def load(path):
    return json.loads(gzip.decompress(path.read_bytes()))


def unpacked(release, into):
    subprocess.run([shutil.which("tar"), "-xzf", release / "data.tar.gz", "-C", into], check=True)
    return into / "data"


def as_far_as(old, new):
    """`new` without the fields that were added since `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {name: as_far_as(old[name], new[name]) for name in old.keys() & new.keys()}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [as_far_as(*pair) for pair in zip(old, new, strict=True)]
    return new


def forms(api, schema, place, seen=()):
    """The schema and every schema within it, each with its path."""
    if (name := schema.get("$ref", "").rpartition("/")[2]) in seen:
        return
    if name:
        schema, seen = api["components"]["schemas"][name], (*seen, name)
    yield place, schema
    for field, inner in schema.get("properties", {}).items():
        yield from forms(api, inner, (*place, field), seen)
    for inner in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), schema.get("items")):
        if inner:
            yield from forms(api, inner, place, seen)


def parts(operation):
    """The operation's parameters, request and responses, each as a schema."""
    given = operation.get("parameters", ())
    required = [each["name"] for each in given if each["required"]]
    yield (
        "parameters",
        {"properties": {p["name"]: p["schema"] for p in given}, "required": required},
    )
    for name, body in {
        "request": operation.get("requestBody", {}),
        **operation["responses"],
    }.items():
        yield name, {"anyOf": [form.get("schema") for form in body.get("content", {}).values()]}


def promises(api):
    """What a client may rely on, and what it must send, each as a set of paths into the schema."""
    offered, demanded = set(), set()
    for path, operations in api["paths"].items():
        for method, operation in operations.items():
            offered.add((method, path, "role", json.dumps(operation.get("security"))))
            for part, top in parts(operation):
                for place, schema in forms(api, top, (method, path, part)):
                    values = (*schema.get("enum", ()), schema.get("type"))
                    offered.update([place, *((*place, "is", each) for each in values if each)])
                    if part in ("parameters", "request"):
                        demanded.update((*place, field) for field in schema.get("required", ()))
    return offered, demanded


def breaks(old, new):
    (was_offered, was_demanded), (offered, demanded) = promises(old), promises(new)
    newly_demanded = {each for each in demanded - was_demanded if each[:-1] in was_offered}
    return (was_offered - offered) | newly_demanded


def test_a_release_has_been_frozen():
    assert FROZEN


@each_release
def test_a_released_data_folder_opens_whole(release, tmp_path):
    root, expected = unpacked(release, tmp_path), load(release / "contents.json.gz")
    assert as_far_as(expected, contents(root)) == expected
    assert not list(root.rglob("damaged"))
    (recording,) = root.rglob("*.wavefive")
    assert replay(recording).ended_by == "stopped"
    for simulated in (False, True):
        with serving(root, simulated=simulated) as running:
            assert running.records.operators.has_admin()
            admin = running.login()
            assert ok(admin.get("/audit/verification"))["ok"]
            for each in ok(admin.get("/tests")):
                assert ok(admin.get(f"/tests/{each['test']['id']}"))["result"]


@each_release
def test_a_released_database_can_be_rebuilt_from_its_copies(release, tmp_path):
    root, expected = unpacked(release, tmp_path), load(release / "contents.json.gz")["real"]
    (root / "records.db").unlink()
    rebuilt = contents(root)["real"]["dossiers"]
    assert as_far_as(expected["dossiers"], rebuilt) == expected["dossiers"]


@each_release
def test_every_released_route_is_still_served(release):
    assert breaks(load(release / "openapi.json.gz"), build_api().openapi()) == set()


@pytest.mark.parametrize(
    "change",
    [
        lambda api: api["paths"].pop("/api/v1/health"),
        lambda api: api["components"]["schemas"]["StoredTest"]["properties"].pop("summary"),
        lambda api: api["components"]["schemas"]["StartRequest"]["required"].append("seed"),
        lambda api: api["components"]["schemas"]["Sex"]["enum"].pop(),
        lambda api: api["paths"]["/api/v1/tests"]["get"].pop("security"),
    ],
)
def test_a_breaking_change_to_the_schema_is_noticed(change):
    old = load(FROZEN[0] / "openapi.json.gz")
    new = copy.deepcopy(old)
    change(new)
    assert breaks(old, new)
