/** What a running search shows, and may be told. */
declare namespace Api {
  interface Strip {
    seconds: number;
    limit_uv: number;
    low_uv: number[];
    high_uv: number[];
  }
  interface Glimpse {
    event: string;
    level_db: number | null;
    masked: boolean;
    clamped: boolean;
    response: string;
    sweeps: number;
    residual_noise_nv: number | null;
    log_bayes_factor: number | null;
  }
  interface Point {
    ear: Ear;
    frequency_hz: number | null;
    conduction: Conduction;
    state: string;
    range_db: [number, number] | null;
    heard_db: number | null;
    unheard_db: number | null;
    interval_db_hl: [number, number] | null;
    latest: Glimpse | null;
  }
  interface Steering {
    scale: string;
    points: Point[];
    order: (Pick<Point, "ear" | "frequency_hz" | "conduction"> & { action: string }) | null;
    can_clamp: boolean;
  }
}
