"""What format 2 of the database adds for follow-up."""

from sqlite_utils import Database


def migrate(db: Database) -> None:
    # `Records` fills `assessments` from the results whenever it opens with some missing.
    db.executescript("""
        ALTER TABLE patients ADD COLUMN risk_dates TEXT NOT NULL DEFAULT '{}';
        ALTER TABLE patients ADD COLUMN intensive_care_from TEXT;
        ALTER TABLE patients ADD COLUMN intensive_care_until TEXT;
        ALTER TABLE patients ADD COLUMN unscreenable_ears TEXT NOT NULL DEFAULT '[]';
        ALTER TABLE patients ADD COLUMN cmv_tested_on TEXT;
        ALTER TABLE patients ADD COLUMN diagnosed_on TEXT;
        ALTER TABLE patients ADD COLUMN lasting_loss INTEGER NOT NULL DEFAULT 0;
        ALTER TABLE patients ADD COLUMN intervention_on TEXT;

        CREATE TABLE assessments (
            test_id TEXT PRIMARY KEY REFERENCES tests (id) ON DELETE CASCADE,
            assessment TEXT NOT NULL
        );
        CREATE INDEX tests_assessed ON tests (patient_id) WHERE NOT screening OR revision > 0;
    """)
