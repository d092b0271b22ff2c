declare namespace Api {
  interface Session {
    admin_lost: boolean;
  }
  interface Protocol {
    youngest_days: number | null;
    oldest_days: number | null;
  }
  interface Clock {
    now: string;
    trusted: boolean;
    doubt: string | null;
    expected: string | null;
  }
  interface Removable {
    kind: "passed_recordings" | "other_recordings" | "set_aside";
    files: number;
    size_bytes: number;
  }
  interface Backups {
    last: { at: string; way: string; has_recordings: boolean } | null;
    size_bytes: number;
    recordings_bytes: number;
  }
}
