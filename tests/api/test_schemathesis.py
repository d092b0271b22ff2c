"""Requests generated from the schema, valid and not. WAVEFIVE_FUZZ_EXAMPLES makes a deeper run."""

import os
import socket
import sys

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode

from device_service.api.app import build_api
from device_service.records.operators import Role
from device_service.worklists.admissions.listener import Listener
from device_service.worklists.admissions.settings import FeedSettings
from tests.api.helpers import PIN, serving
from tests.records.helpers import DIAGNOSTIC, add_baby, file_test

EXAMPLES = int(os.environ.get("WAVEFIVE_FUZZ_EXAMPLES", "6"))
SCHEMA = schemathesis.openapi.from_dict(build_api().openapi())
OPERATIONS = {each.ok().label: each.ok() for each in SCHEMA.get_all_operations()}
SLOW_WHEN_VALID = ("/export", "/worklists", "/rig/check", "/rig/listening", "/rig/loop-delay")


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    """Generated addresses must reach nothing: no sender, no LSL, no drive, no other socket."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("device_service.outbox.sending.send_due", lambda *_: None)
        patch.setattr("device_service.outbox.lookup.directories", lambda _: [])
        patch.setattr(
            "device_service.worklists.admissions.feed.Listener",
            lambda _, receiver: Listener(FeedSettings(port=0), receiver),
        )
        patch.setattr("device_service.reports.media.removable_drives", list)
        patch.setitem(sys.modules, "pylsl", None)
        patch.setitem(sys.modules, "sounddevice", None)
        with serving(tmp_path_factory.mktemp("fuzz"), demo=True) as running:
            own, resolve = ("127.0.0.1", int(running.url.rsplit(":", 1)[1])), socket.getaddrinfo

            def only_the_service(host, port, *more, **keywords):
                assert (host, port) == own, f"tried to reach {host!r}"
                return resolve(host, port, *more, **keywords)

            patch.setattr(socket, "getaddrinfo", only_the_service)
            yield running, running.client(running.records.tokens.add("Fuzzer", Role.ADMIN)[1])


def real_ids(records, label):
    """Made-up ids stop at a 404, so half the requests name records that exist."""
    baby = add_baby(records)
    test = file_test(records, baby, right="pass", **DIAGNOSTIC)
    ids = {"patient_id": baby.id, "test_id": test.id, "visit_id": test.visit_id}
    if "operator_id" in label:
        ids["operator_id"] = records.operators.add(baby.id, Role.SCREENER, PIN).id
    return {**ids, "protocol_id": "abr-screen", "protocol": "abr-screen"}


@pytest.mark.parametrize("label", OPERATIONS)
def test_no_request_causes_a_server_error(target, label):
    running, client = target
    operation, ids = OPERATIONS[label], real_ids(running.records, label)
    count = EXAMPLES // 6 if any(part in label for part in SLOW_WHEN_VALID) else EXAMPLES
    has_input = operation.body or operation.query
    modes = list(GenerationMode) if has_input else [GenerationMode.POSITIVE]

    @settings(max_examples=count, suppress_health_check=list(HealthCheck), phases=[Phase.generate])
    @given(st.one_of([operation.as_strategy(generation_mode=m) for m in modes]), st.booleans())
    def check(case, with_real_ids):
        for part in (case.path_parameters, case.body):
            if with_real_ids and isinstance(part, dict):
                part.update({name: ids[name] for name in ids.keys() & part.keys()})
        response = case.call(base_url=running.url, headers=dict(client.headers), timeout=300)
        client.post("/station/stop")
        assert response.status_code < 500, f"{case.as_curl_command()}\n{response.text}"

    check()
