"""`wavefive operators`: who may log in, and tokens for other programs."""

import getpass
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from device_service.cli.shared import AsJson, DataDir, data_folder, note, print_json
from device_service.clinic.folder import DataFolder
from device_service.records.operators import Role
from device_service.records.store import Records
from device_service.records.terms import COMMAND_LINE
from protocols.terms import WavefiveError

commands = typer.Typer(help="Manage operators, and tokens for other programs.")

Name = Annotated[str, typer.Argument(metavar="NAME")]
ChosenRole = Annotated[Role, typer.Option(case_sensitive=False)]
Simulated = Annotated[bool, typer.Option("--simulated", help="Use the simulated records.")]


def register(app: typer.Typer) -> None:
    app.add_typer(commands, name="operators")


@commands.command("list")
def list_operators(
    simulated: Simulated = False, data_dir: DataDir = None, as_json: AsJson = False
) -> None:
    """List the operators."""
    with _changing(data_dir, simulated) as records:
        operators = records.operators.where(order="name")
    if as_json:
        print_json([operator.model_dump(mode="json") for operator in operators])
        return
    for operator in operators:
        print(f"{operator.role:12}{'' if operator.active else 'disabled':10}{operator.name}")


@commands.command()
def add(
    name: Name,
    role: ChosenRole = Role.SCREENER,
    simulated: Simulated = False,
    data_dir: DataDir = None,
) -> None:
    """Add an operator. The PIN or password is asked for, or read from standard input."""
    secret = _read_secret()
    with _changing(data_dir, simulated) as records:
        operator = records.operators.add(name, role, secret)
        records.audit.record(COMMAND_LINE, "operator.add", operator.id, role)


@commands.command()
def reset(name: Name, simulated: Simulated = False, data_dir: DataDir = None) -> None:
    """Give an operator a new PIN or password, which also ends any wait after wrong guesses."""
    secret = _read_secret()
    with _changing(data_dir, simulated) as records:
        operator = records.operators.named(name)
        records.operators.set_secret(operator.id, secret)
        records.audit.record(COMMAND_LINE, "operator.change", operator.id, "secret")


@commands.command()
def change(
    name: Name,
    role: Annotated[Role | None, typer.Option(case_sensitive=False)] = None,
    active: Annotated[bool | None, typer.Option("--enable/--disable")] = None,
    simulated: Simulated = False,
    data_dir: DataDir = None,
) -> None:
    """Change an operator's role, or disable or enable them."""
    if role is None and active is None:
        raise WavefiveError("Nothing to change; give --role, --enable or --disable.")
    with _changing(data_dir, simulated) as records:
        new = records.operators.change(records.operators.named(name).id, role=role, active=active)
        records.audit.record(COMMAND_LINE, "operator.change", new.id, new.rights)


@commands.command("tokens")
def list_tokens(
    simulated: Simulated = False, data_dir: DataDir = None, as_json: AsJson = False
) -> None:
    """List the tokens."""
    with _changing(data_dir, simulated) as records:
        tokens = records.tokens.where()
    if as_json:
        print_json([token.model_dump(mode="json") for token in tokens])
        return
    for token in tokens:
        print(f"{token.id}  {token.role:12}{'revoked' if token.revoked_at else '':9}{token.name}")


@commands.command()
def add_token(
    name: Name,
    role: ChosenRole = Role.SCREENER,
    simulated: Simulated = False,
    data_dir: DataDir = None,
) -> None:
    """Print a new token for a program. It cannot be shown again."""
    with _changing(data_dir, simulated) as records:
        token, secret = records.tokens.add(name, role)
        records.audit.record(COMMAND_LINE, "token.add", token.id, role)
    note(f"Revoke it with `wavefive operators revoke-token {token.id}`.")
    print(secret)


@commands.command()
def revoke_token(
    token_id: Annotated[str, typer.Argument(metavar="ID")],
    simulated: Simulated = False,
    data_dir: DataDir = None,
) -> None:
    """Revoke a token, with immediate effect."""
    with _changing(data_dir, simulated) as records:
        records.audit.record(COMMAND_LINE, "token.revoke", records.tokens.revoke(token_id).id)


@contextmanager
def _changing(data_dir: Path | None, simulated: bool) -> Iterator[Records]:
    with DataFolder(data_folder(data_dir)) as folder:
        records = folder.records(simulated=simulated)
        with records.transaction():
            yield records


def _read_secret() -> str:
    """Never from an argument, which other users and the shell's history would see."""
    if not sys.stdin.isatty():
        return sys.stdin.readline(1000).rstrip("\r\n")
    secret = getpass.getpass("PIN or password: ")
    if secret != getpass.getpass("Again: "):
        raise WavefiveError("The two entries differ; try again.")
    return secret
