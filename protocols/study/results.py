"""What a study found. These fields are the JSON of `wavefive study`."""

from enum import StrEnum

from protocols.figures import Figure, Frozen, Number, Table


class Correction(StrEnum):
    HOLM = "holm"
    BONFERRONI = "bonferroni"
    NONE = "none"


class PairedTest(Frozen):
    """Differences are `first` minus `second`."""

    group: str
    first: str
    second: str
    n: int
    mean_difference: Number
    interval: tuple[Number, Number]
    t: Number
    df: int
    p: Number
    p_corrected: Number = None
    """Across every paired test of the study."""
    limits_of_agreement: tuple[Number, Number]


class GroupTest(Frozen):
    """Repeated-measures ANOVA and ICC(C,k), over the subjects who have every condition."""

    group: str
    n: int
    conditions: tuple[str, ...]
    f: Number
    df: tuple[int, int]
    p: Number
    epsilon: Number
    p_greenhouse_geisser: Number
    icc: Number
    icc_interval: tuple[Number, Number]
    icc_grade: str


class Ratio(Frozen):
    group: str
    numerator: str
    denominator: str
    n: int
    ratio: Number
    interval: tuple[Number, Number]
    time_saved_fraction: Number


class RocArea(Frozen):
    group: str
    score: str
    positives: int
    negatives: int
    area: Number


class Study(Frozen):
    simulated: bool = False
    correction: Correction = Correction.HOLM
    paired_tests: tuple[PairedTest, ...] = ()
    anovas: tuple[GroupTest, ...] = ()
    ratios: tuple[Ratio, ...] = ()
    rocs: tuple[RocArea, ...] = ()
    tables: tuple[Table, ...] = ()
    figures: tuple[Figure, ...] = ()
    warnings: tuple[str, ...] = ()
