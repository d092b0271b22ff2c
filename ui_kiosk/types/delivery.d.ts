declare namespace Api {
  interface OutboxItem {
    destination: string;
    erased_id: string | null;
    purpose: string;
    not_before: string | null;
  }
  interface Mismatch {
    doubts: string[];
    theirs: { name: string; birth_date: string; sex: string; birth_order: number | null };
    pair: string;
    may_confirm: boolean;
  }
  interface DestinationView {
    id: string;
    destination: Values;
    has_token: boolean;
    has_client_key: boolean;
    public_keys: object | null;
  }
}
