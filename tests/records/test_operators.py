import io
import json

import pytest

from device_service.cli.main import run_command
from device_service.records.operators import Role
from device_service.records.terms import Conflict
from protocols.terms import WavefiveError
from tests.records.helpers import files_holding


def test_neither_a_password_nor_a_token_is_stored(records):
    operator = records.operators.add("Nurse Example", Role.SCREENER, "correct horse")
    _, secret = records.tokens.add("Ward system", Role.SCREENER)
    assert records.operators.secret_hash(operator.id).startswith("$argon2id$")
    assert files_holding(records.folder, "correct horse") == []
    assert files_holding(records.folder, secret) == []


@pytest.mark.parametrize("secret", ["", "4821", "123456", "000000", "654321", "Password"])
def test_a_short_or_obvious_secret_is_refused(records, secret):
    with pytest.raises(WavefiveError):
        records.operators.add("Nurse Example", Role.SCREENER, secret)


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
