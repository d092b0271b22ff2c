"""What format 2 of the database adds for delivery."""

from sqlite_utils import Database

_RELEASED_COLUMNS = (
    "sequence, id, test_id, visit_id, revision, destination, state, queued_at, attempts, "
    "next_attempt_at, sent_at, detail"
)


def migrate(db: Database) -> None:
    # The outbox is made anew because one revision of a test may now be sent several times.
    db.executescript(f"""
        ALTER TABLE outbox RENAME TO released_outbox;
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
            erased_id TEXT,
            purpose TEXT NOT NULL DEFAULT 'result',
            aim TEXT,
            not_before TEXT,
            mismatch TEXT NOT NULL DEFAULT 'null',
            confirmed TEXT
        );
        INSERT INTO outbox ({_RELEASED_COLUMNS}) SELECT {_RELEASED_COLUMNS} FROM released_outbox;
        DROP TABLE released_outbox;
        CREATE INDEX outbox_state ON outbox (state);
        CREATE INDEX outbox_test ON outbox (test_id);
        CREATE INDEX outbox_visit ON outbox (visit_id);
        CREATE INDEX outbox_erased ON outbox (erased_id);
        CREATE INDEX outbox_released ON outbox (destination) WHERE aim IS NULL;
        CREATE INDEX outbox_paused ON outbox (destination) WHERE not_before IS NOT NULL;

        CREATE TABLE holdings (
            sequence INTEGER PRIMARY KEY,
            id TEXT NOT NULL UNIQUE,
            destination TEXT NOT NULL,
            subject_id TEXT NOT NULL,
            patient_id TEXT NOT NULL,
            address TEXT NOT NULL,
            addressee TEXT NOT NULL,
            chart TEXT,
            outline TEXT NOT NULL,
            version TEXT NOT NULL,
            status TEXT NOT NULL,
            acknowledged INTEGER NOT NULL,
            on_erasure TEXT
        );
        CREATE INDEX holdings_subject ON holdings (subject_id);
        CREATE INDEX holdings_patient ON holdings (patient_id);

        CREATE TABLE changed (sequence INTEGER PRIMARY KEY, record_id TEXT);
        INSERT INTO changed (record_id) SELECT id FROM patients
            WHERE EXISTS (SELECT 1 FROM settings WHERE key = 'outbox');
        CREATE TRIGGER patients_changed AFTER UPDATE ON patients
            BEGIN INSERT INTO changed (record_id) VALUES (new.id); END;
    """)
    for table in ("tests", "visits"):
        db.executescript(f"""
            CREATE TRIGGER {table}_added AFTER INSERT ON {table}
                BEGIN INSERT INTO changed (record_id) VALUES (new.patient_id); END;
            CREATE TRIGGER {table}_changed AFTER UPDATE ON {table} BEGIN
                INSERT INTO changed (record_id) VALUES (new.patient_id), (old.patient_id), (old.id);
            END;
            CREATE TRIGGER {table}_erased AFTER DELETE ON {table} BEGIN
                DELETE FROM holdings WHERE subject_id = old.id AND on_erasure = 'keep';
                INSERT INTO changed (record_id) VALUES (old.patient_id), (old.id);
            END;
        """)
