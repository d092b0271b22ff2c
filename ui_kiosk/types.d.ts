/** The parts of the API's schema that the kiosk reads. */
declare namespace Api {
  type Ear = "right" | "left" | "both";
  type Conduction = "air" | "bone";
  type Role = "screener" | "audiologist" | "admin";
  type Values = Record<string, any>;

  interface Session {
    state: "setup_needed" | "logged_out" | "locked" | "active";
    simulated: boolean;
    demo: boolean;
    language: string;
    name: string | null;
    role: Role | null;
    locks_in_s: number | null;
    operator_names: string[];
  }
  interface Prompt {
    task: string;
    ear: Ear;
  }
  interface Station {
    activity: string | null;
    state: string | null;
    paused_for: string | null;
    prompt: Prompt | null;
    uses_button: boolean;
    electrodes_at_fault: string[];
    fraction: number | null;
    elapsed_s: number | null;
    remaining_s: number | null;
  }
  interface Device {
    notices: { code: string; message: string }[];
    clock: { now: string; trusted: boolean };
    free_bytes: number;
    provisional_rules: string[];
    virtual_patients: string[];
  }

  interface Patient {
    id: string;
    record_number: string | null;
    family_name: string;
    given_name: string;
    birth_date: string | null;
    birth_time: string | null;
    sex: string;
    gestational_age_weeks: number | null;
    birth_order: number | null;
    ward: string;
    intensive_care: boolean;
    guardian_name: string;
    guardian_phone: string;
    guardian_email: string;
    guardian_address: string;
    language: string;
    consent: string;
    risk_factors: string[];
    notes: string;
    closed: string | null;
  }
  interface Standing {
    step: string;
    text: string;
    ears: Ear[];
    due_on: string | null;
    overdue: boolean;
    provisional: boolean;
    cautions: string[];
  }
  interface Match {
    patient: Patient;
    likeness: string;
  }
  interface Visit {
    id: string;
    started_at: string;
    operator: string;
    setting: string;
    not_performed: string | null;
    note: string;
  }
  interface Listed {
    patient: Patient;
    standing: Standing;
    last_test: Test | null;
  }
  interface PatientView {
    patient: Patient;
    standing: Standing;
    visits: Visit[];
    tests: Test[];
    alike: Match[];
  }

  interface Schema {
    $ref?: string;
    $defs?: Record<string, Schema>;
    anyOf?: Schema[];
    properties?: Record<string, Schema>;
    items?: Schema;
    type?: string;
    enum?: (string | number)[];
    const?: string | number;
    title?: string;
    description?: string;
    minimum?: number;
    maximum?: number;
    kiosk_default?: unknown;
  }
  interface Protocol {
    id: string;
    title: string;
    summary: string;
    screening: boolean;
    site_screen: boolean;
    role: Role;
    options_schema: Schema;
    default_options: Values;
    loudspeaker: boolean;
  }
  interface Electrode {
    name: string;
    contact: "good" | "fair" | "poor";
    problem: string | null;
    advice: string | null;
    impedance_kohm: number | null;
  }
  interface ElectrodeCheck {
    ok: boolean;
    basis: string;
    electrodes: Electrode[];
  }
  interface Contact {
    running: boolean;
    check: ElectrodeCheck | null;
    loudspeaker?: boolean;
    problem: string | null;
  }

  interface Track {
    label: string;
    ear: Ear | null;
    fraction: number;
    state: string;
    level_db: number | null;
  }
  interface Status {
    state: string;
    paused_for: string | null;
    prompt: Prompt | null;
    elapsed_s: number;
    progress: {
      fraction: number;
      tracks: Track[];
      advice: string | null;
      thresholds?: Threshold[];
      remaining_s: number | null;
      steering: Steering | null;
    };
    electrodes_at_fault: string[];
    eeg: Strip | null;
    noise_fraction: number | null;
    room_level_dba: number | null;
    uses_button: boolean;
  }

  interface Series {
    label: string;
    x: number[];
    y: (number | null)[];
    y_upper: (number | null)[];
    style: "line" | "dashed" | "points" | "bars" | "band";
    ear: Ear | null;
    row: string | null;
  }
  interface Marker {
    label: string;
    x: number;
    y: number;
    row: string | null;
    event: string | null;
  }
  interface Heatmap {
    rows: string[];
    columns: string[];
    values: (number | null)[][];
    low: number;
    high: number;
  }
  interface Figure {
    id: string;
    title: string;
    x_label: string;
    y_label: string;
    series: Series[];
    markers: Marker[];
    x_categories: string[];
    heatmap: Heatmap | null;
    caption: string;
  }
  interface Table {
    title: string;
    columns: string[];
    rows: (string | number | null)[][];
    caption: string;
  }

  interface EarResult {
    ear: Ear;
    outcome: string;
    reason: string | null;
    cause: string | null;
    decided_after_s: number | null;
  }
  interface Condition {
    event: string;
    ear: Ear | null;
    stimulus: string | null;
    level_db: number | null;
    scale: string | null;
    frequency_hz: number | null;
    response: string;
    sweeps: number;
    residual_noise_nv: number | null;
    peaks_ms: Record<string, number>;
    conduction: Conduction;
  }
  interface Threshold {
    ear: Ear;
    frequency_hz: number | null;
    level_db: number;
    scale: string;
    bound: "exact" | "at_most" | "above";
    stimulus: string | null;
    masked: boolean;
    sound_field: boolean;
    estimated_db_hl: number | null;
    provisional: boolean;
    finished: boolean;
    conduction: Conduction;
    interval_db_hl: [number, number] | null;
  }
  interface Hearing {
    ear: Ear;
    degree: string;
    type: string;
    mean_db_hl: number | null;
    note: string | null;
  }
  interface Result {
    protocol_version: number;
    carry_on: unknown;
    summary: string;
    method: string;
    ears: EarResult[];
    conditions: Condition[];
    thresholds: Threshold[];
    hearing: Hearing[];
    warnings: string[];
    figures: Figure[];
    tables: Table[];
    quality: Record<string, number | null>;
    calibration: string | null;
    software_version: string;
    ended_by: string | null;
    ended_because: string | null;
    messages: { key: string; text: Record<string, string> }[];
  }
  interface Test {
    id: string;
    protocol: string;
    screening: boolean;
    visit_id: string | null;
    operator: string;
    started_at: string;
    finished_at: string | null;
    clock_trusted: boolean;
    summary: string;
    ears: EarResult[];
    duration_s: number | null;
    ended_by: string | null;
    signed_by: string | null;
  }
  interface Review {
    at: string;
    operator: string;
    change: Values;
  }
  interface TestView {
    test: Test;
    patient: Patient | null;
    standing: Standing | null;
    result: Result | null;
    reviewed: Result | null;
    reviews: Review[];
    has_recording: boolean;
  }
  interface Tally {
    label: string;
    screens: number;
    passed: number;
    referred: number;
    incomplete: number;
    refer_rate: number | null;
    incomplete_rate: number | null;
    median_duration_s: number | null;
  }

  interface Operator {
    id: string;
    name: string;
    role: Role;
    active: boolean;
  }
  interface Token {
    id: string;
    name: string;
    role: Role;
    created_at: string;
    revoked_at: string | null;
  }
  interface AuditEntry {
    sequence: number;
    at: string;
    actor: string;
    action: string;
    subject: string;
    detail: string;
  }
  interface OutboxItem {
    id: string;
    test_id: string | null;
    state: string;
    queued_at: string;
    detail: string;
  }
  interface ImportSummary {
    added: number;
    updated: number;
    unchanged: number;
    error_count: number;
    errors: { row: number; message: string }[];
    warnings: string[];
    rows: { row: number; action: string; patient: Patient; changed: string[] }[];
  }

  interface Rig {
    settings: Values | null;
    problem: string | null;
    virtual_bench: boolean;
  }
  interface Devices {
    cards: { identity: string; name: string; outputs: number; inputs: number }[];
    streams: { name: string; nominal_rate_hz: number; channels: { label: string }[] }[];
    problems: string[];
  }
  interface Abilities {
    protocols: { title: string; can_run: boolean; reasons: string[] }[];
    calibrations: {
      transducer: string;
      valid: boolean;
      flaw: string | null;
      detail: string;
      expires_at: string | null;
    }[];
  }
  interface Step {
    id: string;
    outlet: Ear;
    purpose: string;
    frequency_hz: number | null;
    by_bone: boolean;
    played: boolean;
    meter_db: number | null;
  }
  interface References {
    tone_db_spl: Record<string, number>;
    pip_db_pe_spl: Record<string, number>;
    click_db_pe_spl: number | null;
    tone_source: string;
    transient_source: string;
  }
  interface Sheet {
    transducer: string;
    references: References;
    steps: Step[];
    next_step: string | null;
  }
  interface CalibrationRecord {
    calibration: { transducer: string };
    measured_at: string;
    expires_at: string;
    operator: string;
    meter_serial: string;
    warnings: string[];
  }
  interface Checkup {
    ok: boolean;
    checked_at: string;
    checks: { name: string; ok: boolean; skipped: boolean; detail: string }[];
  }
}

type Child = Node | string | number | null | undefined | false | Child[];
type Query = Record<string, string | undefined>;

/** What a screen hands to the shell. */
interface View {
  title: string;
  /** Named in the top bar for as long as the screen shows. Null is an unidentified patient. */
  patient?: Api.Patient | null;
  /** Where the back button leads. */
  back?: string;
  body: Child;
  actions?: Child;
  /** Hides every way out but Stop. */
  confined?: boolean;
  /** Shown afresh when the service comes back, since it holds nothing typed. */
  live?: boolean;
  onScan?: (code: string) => unknown;
}

/** The signal aborts when the screen is left. A screen that redirects returns nothing. */
type Page = (query: Query, signal: AbortSignal) => Promise<View | void>;

interface Field {
  name: string;
  element: HTMLElement;
  read: () => any;
}
