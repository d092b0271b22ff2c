"""The migrations. A released one is never edited: add another after it."""

from sqlite_utils import Database, Migrations

from device_service.records import schema_delivery, schema_follow_up

MIGRATIONS = Migrations("wavefive")


@MIGRATIONS(name="0001_first_schema")
def _first_schema(db: Database) -> None:
    # `sequence` keeps the true order of rows even when the clock has gone back.
    db.executescript("""
        CREATE TABLE patients (
            sequence INTEGER PRIMARY KEY,
            id TEXT NOT NULL UNIQUE,
            record_number TEXT UNIQUE COLLATE NOCASE,
            family_name TEXT NOT NULL,
            given_name TEXT NOT NULL,
            birth_date TEXT,
            birth_time TEXT,
            sex TEXT NOT NULL,
            gestational_age_weeks REAL,
            birth_order INTEGER,
            ward TEXT NOT NULL,
            intensive_care INTEGER NOT NULL,
            guardian_name TEXT NOT NULL,
            guardian_phone TEXT NOT NULL,
            guardian_email TEXT NOT NULL,
            guardian_address TEXT NOT NULL,
            language TEXT NOT NULL,
            consent TEXT NOT NULL,
            risk_factors TEXT NOT NULL,
            notes TEXT NOT NULL,
            closed TEXT,
            added_at TEXT NOT NULL,
            search_text TEXT NOT NULL
        );
        CREATE INDEX patients_search ON patients (added_at, search_text);
        CREATE INDEX patients_birth ON patients (birth_date);

        CREATE TABLE visits (
            sequence INTEGER PRIMARY KEY,
            id TEXT NOT NULL UNIQUE,
            patient_id TEXT NOT NULL REFERENCES patients (id) ON DELETE CASCADE,
            started_at TEXT NOT NULL,
            operator TEXT NOT NULL,
            setting TEXT NOT NULL,
            not_performed TEXT,
            note TEXT NOT NULL
        );
        CREATE INDEX visits_patient ON visits (patient_id);
        CREATE INDEX visits_started ON visits (started_at);

        CREATE TABLE tests (
            sequence INTEGER PRIMARY KEY,
            id TEXT NOT NULL UNIQUE,
            protocol TEXT NOT NULL,
            screening INTEGER NOT NULL,
            simulated INTEGER NOT NULL,
            origin TEXT NOT NULL,
            patient_id TEXT REFERENCES patients (id) ON DELETE CASCADE,
            visit_id TEXT REFERENCES visits (id) ON DELETE SET NULL,
            operator TEXT NOT NULL,
            age_days REAL,
            started_at TEXT NOT NULL,
            finished_at TEXT,
            clock_trusted INTEGER NOT NULL,
            summary TEXT NOT NULL,
            ears TEXT NOT NULL,
            duration_s REAL,
            ended_by TEXT,
            signed_by TEXT,
            revision INTEGER NOT NULL
        );
        CREATE INDEX tests_patient ON tests (patient_id);
        CREATE INDEX tests_visit ON tests (visit_id);
        CREATE INDEX tests_started ON tests (started_at);
        CREATE INDEX tests_unfinished ON tests (id) WHERE finished_at IS NULL;

        CREATE TABLE results (
            test_id TEXT PRIMARY KEY REFERENCES tests (id) ON DELETE CASCADE,
            result TEXT NOT NULL
        );

        CREATE TABLE reviews (
            sequence INTEGER PRIMARY KEY,
            id TEXT NOT NULL UNIQUE,
            test_id TEXT NOT NULL REFERENCES tests (id) ON DELETE CASCADE,
            at TEXT NOT NULL,
            operator TEXT NOT NULL,
            change TEXT NOT NULL
        );
        CREATE INDEX reviews_test ON reviews (test_id);

        CREATE TABLE operators (
            sequence INTEGER PRIMARY KEY,
            id TEXT NOT NULL UNIQUE,
            name TEXT NOT NULL UNIQUE COLLATE NOCASE,
            role TEXT NOT NULL,
            active INTEGER NOT NULL,
            secret_hash TEXT NOT NULL,
            failed_logins INTEGER NOT NULL DEFAULT 0
        );

        CREATE TABLE tokens (
            sequence INTEGER PRIMARY KEY,
            id TEXT NOT NULL UNIQUE,
            name TEXT NOT NULL,
            role TEXT NOT NULL,
            created_at TEXT NOT NULL,
            revoked_at TEXT,
            secret_hash TEXT NOT NULL UNIQUE
        );

        CREATE TABLE settings (key TEXT PRIMARY KEY, value TEXT NOT NULL);

        CREATE TABLE outbox (
            sequence INTEGER PRIMARY KEY,
            id TEXT NOT NULL UNIQUE,
            test_id TEXT REFERENCES tests (id) ON DELETE CASCADE,
            visit_id TEXT REFERENCES visits (id) ON DELETE CASCADE,
            revision INTEGER NOT NULL,
            destination TEXT NOT NULL,
            state TEXT NOT NULL,
            queued_at TEXT NOT NULL,
            attempts INTEGER NOT NULL,
            next_attempt_at TEXT,
            sent_at TEXT,
            detail TEXT NOT NULL,
            UNIQUE (test_id, destination, revision),
            UNIQUE (visit_id, destination, revision)
        );
        CREATE INDEX outbox_state ON outbox (state);

        CREATE TABLE audit (
            sequence INTEGER PRIMARY KEY,
            at TEXT NOT NULL,
            actor TEXT NOT NULL,
            action TEXT NOT NULL,
            subject TEXT NOT NULL,
            detail TEXT NOT NULL,
            previous_hash TEXT NOT NULL,
            hash TEXT NOT NULL
        );
        CREATE INDEX audit_subject ON audit (subject);
        CREATE TRIGGER audit_no_update BEFORE UPDATE ON audit
            BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END;
        CREATE TRIGGER audit_no_delete BEFORE DELETE ON audit
            BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END;

        PRAGMA user_version = 1;
    """)


@MIGRATIONS(name="0002_follow_up_and_delivery")
def _follow_up_and_delivery(db: Database) -> None:
    schema_follow_up.migrate(db)
    schema_delivery.migrate(db)
    db.execute("PRAGMA user_version = 2")


SCHEMA_VERSION = 2
"""The `user_version` that the last migration sets."""
