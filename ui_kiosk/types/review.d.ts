declare namespace Api {
  interface Threshold {
    may_be_crossed: boolean;
  }
  interface Hearing {
    or_worse: boolean;
  }
}
