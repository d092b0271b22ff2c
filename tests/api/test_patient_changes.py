from tests.api.helpers import code, ok
from tests.records.helpers import add_baby, days_ago, file_test


def change(client, baby, **changes):
    return client.put(f"/patients/{baby.id}", json=baby.details.model_dump(mode="json") | changes)


def test_only_an_audiologist_undoes_a_referral_by_changing_details(running):
    nurse, baby = running.login("screener"), add_baby(running.records, intensive_care=True)
    file_test(running.records, baby, right="pass", left="refer")
    assert code(change(nurse, baby, intensive_care=False)) == (403, "forbidden")
    assert running.records.patients.get(baby.id).intensive_care
    ok(change(nurse, baby, ward="Maternity"))
    for ending in ({"closed": "seen_by_audiology"}, {"closed": "deceased"}, {"lasting_loss": True}):
        assert code(change(nurse, baby, **ending)) == (403, "forbidden")
    ok(change(running.login("audiologist"), baby, intensive_care=False))

    at_risk = add_baby(running.records, risk_factors=["meningitis"])
    for ending in ({"risk_factors": ["syndrome"]}, {"closed": "moved_away"}):
        assert code(change(nurse, at_risk, **ending)) == (403, "forbidden")
    new = {"family_name": "Sample", "risk_factors": ["ecmo"], "closed": "declined"}
    assert code(nurse.post("/patients", json=new)) == (403, "forbidden")
    assert not running.records.patients.search("Sample")
    ok(change(nurse, add_baby(running.records), closed="moved_away"))

    excluded, visit = add_baby(running.records), {"not_performed": "medical_exclusion"}
    visit_id = ok(nurse.post(f"/patients/{excluded.id}/visits", json=visit))["id"]
    assert code(nurse.put(f"/visits/{visit_id}", json={})) == (403, "forbidden")


def test_a_closure_that_the_first_release_let_a_screener_make_hides_no_refer(running):
    def due():
        return [each["patient"]["id"] for each in ok(nurse.get("/programme/due"))]

    records, nurse, doctor = running.records, *map(running.login, ("screener", "audiologist"))
    babies = [add_baby(records) for _ in range(5)]
    for baby in babies[:4]:
        file_test(records, baby, right="pass", left="refer")
    closures = ["moved_away", "declined", "deceased", "moved_away", "moved_away"]
    roles = ["screener", "screener", "screener", "audiologist", "screener"]
    for baby, closed, role in zip(babies, closures, roles, strict=True):
        details = type(baby.details)(**dict(baby.details) | {"closed": closed})
        records.update_patient(baby.id, details, f"Test {role}")
    ok(change(nurse, babies[0], closed="moved_away", ward="North"))
    assert due() == [babies[0].id, babies[1].id]
    ok(change(doctor, babies[0], closed="moved_away"))
    records.merge_patients(babies[3].id, babies[1].id, "feed")
    assert due() == [babies[3].id]


def test_a_program_that_knows_no_dates_of_follow_up_leaves_them_be(running):
    nurse, day = running.login("screener"), days_ago(1)
    known = {"risk_factors": ["ecmo"], "risk_dates": {"ecmo": day}, "unscreenable_ears": ["left"]}
    baby = add_baby(running.records, **known, intensive_care_from=day, diagnosed_on=day)
    released = baby.details.model_dump(mode="json", include={"family_name", "risk_factors"})
    ok(nurse.put(f"/patients/{baby.id}", json=released))
    blanked = {"record_number": None, "birth_date": None}
    assert running.records.patients.get(baby.id) == baby.model_copy(update=blanked)
    for wrong, words in [
        ({"cmv_tested_on": str(days_ago(-2))}, "future"),
        ({"risk_dates": {"ecmo": str(days_ago(9))}}, "before the birth"),
        ({"intensive_care_until": str(days_ago(2))}, "before it begins"),
    ]:
        refusal = change(nurse, baby, **wrong)
        assert (refusal.status_code, words in refusal.text) == (422, True)


def test_the_due_list_can_be_read_to_its_end(running):
    nurse, babies = running.login("screener"), [add_baby(running.records) for _ in range(3)]
    page = ok(nurse.get("/programme/due", params={"limit": 2, "offset": 2}))
    assert [each["patient"]["id"] for each in page] == [babies[2].id]
