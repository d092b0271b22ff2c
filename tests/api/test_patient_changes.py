from device_service.records.outbox import OutboxItem
from tests.api.helpers import code, ok
from tests.records.helpers import add_baby, file_test


def change(client, baby, **changes):
    return client.put(f"/patients/{baby.id}", json=baby.details.model_dump(mode="json") | changes)


def test_only_an_audiologist_undoes_a_referral_by_changing_details(running):
    nurse, baby = running.login("screener"), add_baby(running.records, intensive_care=True)
    file_test(running.records, baby, right="pass", left="refer")
    assert code(change(nurse, baby, intensive_care=False)) == (403, "forbidden")
    assert running.records.patients.get(baby.id).intensive_care
    ok(change(nurse, baby, ward="Maternity"))
    ok(change(nurse, baby, closed="seen_by_audiology"))
    assert code(change(nurse, baby, intensive_care=False)) == (403, "forbidden")
    ok(change(running.login("audiologist"), baby, intensive_care=False))


def test_a_number_under_which_a_result_was_sent_is_not_quietly_replaced(running):
    nurse, baby = running.login("screener"), add_baby(running.records)
    test = file_test(running.records, baby, right="pass", left="pass")
    ok(change(nurse, baby, record_number="first"))
    running.records.outbox.add(OutboxItem(test_id=test.id, destination="site", attempts=1))
    assert code(change(nurse, baby, record_number="second")) == (409, "conflict")
    ok(change(nurse, baby, record_number="first", ward="North"))


def test_the_due_list_can_be_read_to_its_end(running):
    nurse, babies = running.login("screener"), [add_baby(running.records) for _ in range(3)]
    page = ok(nurse.get("/programme/due", params={"limit": 2, "offset": 2}))
    assert [each["patient"]["id"] for each in page] == [babies[2].id]
