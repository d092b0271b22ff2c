declare namespace Api {
  interface ImportQuestion {
    option: "column" | "date_order" | "sex_m";
    field: string;
    choices: { value: string; label: string; examples: string[] }[];
  }
  interface ImportSummary {
    columns: Record<string, string>;
    question: ImportQuestion | null;
  }
  interface Feed {
    settings: Values;
    listening_port: number | null;
    problem: string | null;
    connections: number;
    last_message_at: string | null;
    counts: Record<string, number>;
    refusals: { at: string; detail: string; patient_id: string | null }[];
  }
}
