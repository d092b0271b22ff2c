declare namespace Api {
  interface Threshold {
    may_be_crossed: boolean;
  }
  interface Hearing {
    or_worse: boolean;
  }
  interface EarConclusion {
    ear: Ear;
    degree: string;
    type: string;
    or_worse: boolean;
  }
  interface Conclusion {
    ears: EarConclusion[];
    next_step: string;
    due_on: string | null;
    note: string;
  }
  interface TestView {
    conclusion: Conclusion | null;
    proposed_conclusion: Conclusion | null;
  }

  interface StackedTrace {
    condition: Condition;
    automatic: Condition;
    masked: boolean;
    clamped: boolean;
    start_ms: number;
    step_ms: number;
    mean_nv: number[];
    replicates_nv: number[][];
    polarity_difference_nv: number[];
  }
  interface Stack {
    figure_id: string;
    title: string;
    window_ms: [number, number];
    threshold: Threshold | null;
    automatic_threshold: Threshold | null;
    traces: StackedTrace[];
  }

  interface DatedThreshold extends Threshold {
    test_id: string;
    method: string;
    tested_on: string;
    date_trusted: boolean;
    reviewed: boolean;
  }
  interface CombinedThreshold extends DatedThreshold {
    history: DatedThreshold[];
    trend: "worse" | "better" | "unchanged" | null;
    change_db: number | null;
    compared_with: DatedThreshold | null;
    doubted_by: DatedThreshold | null;
  }
  interface CombinedAudiogram {
    thresholds: CombinedThreshold[];
    tests: {
      test_id: string;
      method: string;
      tested_at: string;
      hearing: Hearing[];
      signed_by: string | null;
      conclusion: Conclusion | null;
    }[];
  }
}
