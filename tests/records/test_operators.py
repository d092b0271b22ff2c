import io
import json
import random

import pytest

from device_service.cli.main import run_command
from device_service.records.operators import Role
from device_service.records.terms import Conflict
from device_service.records.weak_secrets import weakness
from protocols.terms import WavefiveError
from tests.records.helpers import files_holding


def test_neither_a_password_nor_a_token_is_stored(records):
    operator = records.operators.add("Nurse Example", Role.SCREENER, "correct horse")
    _, secret = records.tokens.add("Ward system", Role.SCREENER)
    assert records.operators.secret_hash(operator.id).startswith("$argon2id$")
    assert files_holding(records.folder, "correct horse") == []
    assert files_holding(records.folder, secret) == []


WEAK = {
    "characters": ["", "4821"],
    "repeats": ["000000", "121212", "112233", "482482", "482284", "999000", "ab" * 100],
    "run": ["123456", "654321", "135790", "102030", "abcdef", "123457"],
    "keys": ["asdfgh", "1q2w3e4r", "qazwsx", "147258", "159753"],
    "common word": ["Password", "qwerty", "P@ssw0rd1!", "Contraseña", "hospital2026", "drowssap"],
    "date": ["150390", "032585", "900315", "19850325", "25/03/1985"],
    "name": ["Zoë Example", "zoeexample", "example4821", "ZOE.857"],
}


@pytest.mark.parametrize("reason", WEAK)
def test_a_weak_secret_is_refused_with_its_reason_wherever_it_is_set(records, reason):
    operator = records.operators.add("Zoë Example", Role.SCREENER, "820461")
    for secret in WEAK[reason]:
        with pytest.raises(WavefiveError, match=reason):
            records.operators.add("Zoe Example", Role.SCREENER, secret)
        with pytest.raises(WavefiveError, match=reason):
            records.operators.set_secret(operator.id, secret)


def test_most_pins_drawn_by_chance_and_any_long_random_secret_will_do():
    draw = random.Random(1)
    pins = [f"{draw.randrange(10**6):06}" for _ in range(500)]
    assert sum(weakness(pin, "Nurse Example") is None for pin in pins) > 420
    assert not any(weakness(draw.randbytes(8).hex(), "Nurse Example") for _ in range(100))
    assert weakness("nurse climbs purple ladder", "Nurse Example") is None


def test_a_weak_secret_that_was_set_earlier_still_works(records, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr("device_service.records.operators.weakness", lambda *_: None)
        operator = records.operators.add("Nurse Example", Role.SCREENER, "121212")
    assert records.operators.verify(operator, "121212")


@pytest.mark.parametrize("name", ["", "System", "token:x", "two\nlines"])
def test_a_name_that_could_mislead_in_the_audit_log_is_refused(records, name):
    with pytest.raises(WavefiveError):
        records.operators.add(name, Role.SCREENER, "820461")


@pytest.mark.parametrize("change", [{"active": False}, {"role": Role.SCREENER}])
def test_the_last_admin_cannot_be_removed(records, change):
    admin = records.operators.add("Admin Example", Role.ADMIN, "820461")
    with pytest.raises(Conflict):
        records.operators.change(admin.id, **change)
    assert records.operators.has_admin()


def test_the_command_line_manages_operators_and_tokens(records, monkeypatch, capsys):
    def operators(*arguments, typed=""):
        monkeypatch.setattr("sys.stdin", io.StringIO(typed))
        assert run_command(["operators", *arguments, "--data-dir", str(records.folder)]) == 0
        return capsys.readouterr().out.strip()

    operators("add", "Dr Example", "--role", "audiologist", typed="820461\n")
    operators("reset", "dr example", typed="new secret\r\n")
    assert records.operators.verify(records.operators.named("Dr Example"), "new secret")
    operators("change", "Dr Example", "--disable")
    assert json.loads(operators("list", "--json"))[0]["active"] is False
    secret = operators("add-token", "Ward system")
    operators("revoke-token", records.tokens.by_secret(secret).id)
    assert records.tokens.by_secret(secret) is None
    assert "revoked" in operators("tokens")
    assert records.audit.verify().entries == 5
