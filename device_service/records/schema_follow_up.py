"""What format 2 of the database adds for follow-up."""

from sqlite_utils import Database


def migrate(db: Database) -> None:
    pass
