"""Destinations, held results and band look-up, through the real service."""

import pytest

from device_service.api import outbox
from device_service.outbox.credentials import new_signing_key
from device_service.outbox.destination import Destination
from tests.api.helpers import code, ok, serving, wait_until
from tests.outbox.helpers import our_charts, results_in
from tests.outbox.listeners import listening
from tests.outbox.receivers import NUMBERS, as_server_has
from tests.reports.helpers import add_baby, file_test

pytestmark = pytest.mark.filterwarnings("ignore:datetime.datetime.utcnow")


@pytest.fixture
def running(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "ROUND_EVERY_S", 0.05)
    with serving(tmp_path / "data", simulated=False) as running:
        yield running


def add(admin, destination):
    return ok(admin.post("/outbox/destinations", json=destination.model_dump(exclude_none=True)))


def test_a_site_sets_up_two_destinations_and_corrects_both(
    running, hospital, registry, certificates, caplog
):
    caplog.set_level("INFO")
    admin, records = running.login(), running.records
    first = add(admin, hospital.destination(name="Hospital", signing_key=None))
    hospital.control(keys=first["public_keys"]["keys"])
    pems = certificates.for_destination.items()
    from_windows = {field: pem.replace("\n", "\r\n") for field, pem in pems}
    second = add(admin, registry.destination(name="Registry", **from_windows))
    # A program of the release knows nothing of certificates, and must not undo them.
    again = ok(
        admin.put("/outbox/destination", json={"url": hospital.url, "record_system": NUMBERS})
    )
    assert again == first == ok(admin.get("/outbox/destinations"))[0]

    def once_sent(count):
        wait_until(lambda: ok(admin.get("/outbox"))["counts"]["sent"] == count)
        assert results_in(hospital) == results_in(registry) == our_charts(records)

    baby = add_baby(records)
    wrong, true = file_test(records, baby), file_test(records, baby)
    once_sent(4)
    assert ok(admin.get(f"/outbox/receivers/{wrong.id}")) == ["Hospital", "Registry"]
    details = baby.details.model_dump(mode="json") | {"record_number": "456"}
    ok(admin.put(f"/patients/{baby.id}", json=details))
    once_sent(8)
    ok(admin.delete(f"/tests/{wrong.id}"))
    wait_until(lambda: records.outbox.count("state = 'sent' AND erased_id NOTNULL") == 2)
    assert results_in(hospital) == results_in(registry) == our_charts(records)

    ok(admin.delete(f"/outbox/destinations/{second['id']}"))
    ok(admin.delete(f"/patients/{baby.id}"))
    wait_until(lambda: ok(admin.get("/outbox"))["erased_held"] == 1)
    ok(admin.post("/outbox/erasures", json={"sent": "keep"}))
    assert (list(hospital.charts()["456"]), records.outbox.holdings.where()) == ([true.id], [])
    shown = [first, second, ok(admin.get("/audit")), ok(admin.get("/outbox")), caplog.text]
    assert "PRIVATE KEY" not in str(shown)
    assert "00123" not in caplog.text
    assert "d" not in first["public_keys"]["keys"][0]


def test_a_bad_or_repeated_destination_is_refused_and_no_key_is_quoted(running, hospital):
    admin, good = running.login(), hospital.destination().model_dump(exclude_none=True)
    for change, words in [
        ({"client_key": new_signing_key()}, "its own unencrypted key"),
        ({"client_key": None}, "its own unencrypted key"),
        ({"client_certificate": None}, "with its key"),
        ({"client_certificate": good["client_certificate"] + good["client_key"]}, "by itself"),
        ({"ca_certificate": "nonsense"}, "give it as PEM"),
        ({"signing_key": good["client_key"]}, "P-384"),
        ({"signing_key": good["ca_certificate"]}, "unencrypted PEM"),
        ({"signing_key": good["signing_key"] + "é"}, "signing_key"),
        ({"token": "made-up"}, "takes the place of a token"),
        ({"token_url": hospital.url.replace("https", "http")}, "token address"),
        ({"token_url": "https://[1"}, "cannot be used"),
        ({"url": hospital.url.replace("https", "http")}, "need an https"),
    ]:
        response = admin.post("/outbox/destinations", json=good | change)
        assert (response.status_code, words in response.text) == (422, True), response.text
        assert "BEGIN" not in response.text
    assert ok(admin.get("/outbox/destinations")) == []

    with listening("hl7") as engine:
        for name in ("WARD", "REGISTRY"):
            added = add(admin, Destination(url=engine.url, receiving_facility=name))
        twice = {"url": engine.url, "receiving_facility": "WARD"}
        assert code(admin.post("/outbox/destinations", json=twice)) == (409, "conflict")
        assert code(admin.put(f"/outbox/destinations/{added['id']}", json=twice))[0] == 409


def test_a_band_is_looked_up_and_only_an_audiologist_confirms_a_mismatch(running, hospital):
    nurse, records = running.login("screener"), running.records

    def look_up(number):
        return nurse.post("/outbox/patient-lookup", json={"record_number": number})

    assert code(look_up("7")) == (409, "conflict")
    add(running.login(), hospital.destination(name="Hospital"))
    assert code(look_up("7")) == (404, "not_found")
    baby = add_baby(records, "7", birth_date="2026-01-02", birth_time="03:04")
    born = {"url": "http://hl7.org/fhir/StructureDefinition/patient-birthTime"}
    more = {
        "name": [{"use": "old", "family": "Former"}, {"family": "Sample", "given": ["Ada", "Mae"]}],
        "gender": "female",
        "multipleBirthInteger": 2,
        "_birthDate": {"extension": [born | {"valueDateTime": baby.born_at.isoformat()}]},
        "contact": [{"name": {"family": "Sample", "given": ["Pat"]}}],
        "telecom": [{"system": "phone", "value": "555 0100"}],
    }
    hospital.control(put=as_server_has(baby, **more))
    found = ok(look_up(" 7 "))
    expected = {"family_name": "Sample", "given_name": "Ada Mae", "birth_time": "03:04:00"}
    expected |= {"birth_order": 2, "guardian_name": "Pat Sample", "guardian_phone": "555 0100"}
    assert (found["source"], found["details"] | expected) == ("Hospital", found["details"])

    file_test(records, baby)
    (item,) = wait_until(lambda: ok(nurse.get("/outbox?state=held"))["items"])
    assert "Sample" not in str(item)
    path = f"/outbox/items/{item['id']}"
    pair = {"pair": ok(nurse.get(path))["mismatch"]["pair"]}
    assert code(nurse.post(f"{path}/confirm", json=pair)) == (403, "forbidden")
    assert hospital.control()["writes"] == 0
    ok(running.login("audiologist").post(f"{path}/confirm", json=pair))
    wait_until(lambda: ok(nurse.get("/outbox"))["counts"]["sent"])
    assert results_in(hospital) == our_charts(records)

    hospital.control(put=as_server_has(baby, birthDate="1066-01-01"))
    assert "birth date cannot be used" in look_up("7").text
    hospital.control(reset=True)
    assert "could not be asked" in look_up("7").text
