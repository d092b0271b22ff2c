from tests.api.helpers import code, finish, ok, start, wait_until

ORDER = {"action": "level", "ear": "left", "frequency_hz": 2000, "level_db": 65}


def test_only_an_audiologist_steers_and_a_refusal_leaves_the_test_running(running):
    audiologist, screener = running.login("audiologist"), running.login("screener")

    def steer(client=audiologist, **changes):
        return client.post("/station/steer", json=ORDER | changes)

    def held():
        steering = ok(audiologist.get("/tests/current"))["status"]["progress"]["steering"]
        playing = [each for each in steering["points"] if each["state"] == "testing"]
        return steering["order"] and playing

    assert code(steer()) == (409, "conflict")
    with running.holding(lambda status: status.elapsed_s > 4):
        with running.holding():
            test_id = start(
                audiologist, protocol="abr-threshold", options={"frequencies_hz": [2000]}
            )
            wait_until(lambda: ok(audiologist.get("/tests/current"))["status"]["elapsed_s"] > 1)
            assert code(steer(screener)) == (403, "forbidden")
            assert code(steer(level_db=95)) == code(steer(frequency_hz=750)) == (422, "refused")
            assert code(steer(action="louder")) == code(steer(level=40)) == (422, "invalid")
            assert ok(steer(action="hold")) == ORDER | {"action": "hold", "conduction": "air"}
            locked = ok(running.client().get("/station"))
            assert (locked["state"], locked["elapsed_s"] > 1) == ("running", True)
            assert 0 <= locked["fraction"] < 1
        (point,) = wait_until(held)
        assert (point["ear"], point["latest"]["level_db"]) == ("left", 65)
        ok(audiologist.post("/station/stop"))
    assert finish(audiologist, test_id)["result"]["ended_by"] == "stopped"
    (entry,) = running.records.audit.entries(action="test.steer")
    assert (entry.subject, entry.detail) == (test_id, "hold left 2000 air 65")
