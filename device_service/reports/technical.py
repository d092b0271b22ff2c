"""The part of a report for an audiologist: the evidence, the review, and what traces the test."""

from collections.abc import Mapping, Sequence

from device_service.records.store import Dossier
from device_service.reports import blocks
from device_service.reports.blocks import Block
from device_service.reports.drawing import number_text
from device_service.reports.earlier import ears_untested
from device_service.reports.front import SCORES, leading_figures
from device_service.reports.hearing import ear_name
from device_service.reports.reviewing import describe_change
from device_service.reports.thresholds import TABLE_TITLE, threshold_blocks
from device_service.reports.wording import Wording, capitalised
from protocols.figures import Figure, Number
from protocols.results import ConditionResult, Result
from protocols.terms import Conduction, Ear

_UNITS = {"dba": "dB(A)", "db": "dB", "hz": "Hz", "nv": "nV", "uv": "µV", "um": "µM", "kohm": "kΩ"}
_UNITS |= {"percent": "%", "ms": "ms", "s": "s", "ppm": "ppm", "mm": "mm"}


def technical_blocks(dossier: Dossier, result: Result, words: Wording) -> list[Block]:
    """`result` is the dossier's as reviewed. A screen's report has no scores at all."""
    automatic, hidden = dossier.result, SCORES if result.ears else ()
    parts = _summaries(automatic, result, words)
    parts += words.with_digits(threshold_blocks(automatic.thresholds, result.thresholds, words))
    if dossier.reviews:
        parts.append(_review(dossier, words))
    leading = {each.id for each in leading_figures(result)}
    figures = [
        words.shown(each)
        for each in result.figures
        if each.id not in (*hidden, *leading) and not _is_of(each, ears_untested(result))
    ]
    tables = [
        each
        for each in result.tables
        if each.id not in hidden and not (result.thresholds and each.title == TABLE_TITLE)
    ]
    evidence = blocks.figure_rows(figures, 52)
    for each in tables:
        mark = words("before_review") * (result != automatic and each in automatic.tables)
        table = words.shown(each)
        evidence.append(blocks.table(table.model_copy(update={"title": table.title + mark})))
    is_listed = sum(len(each.rows) for each in tables) >= len(result.conditions) > 4
    if result.conditions and not is_listed:
        evidence.append(_conditions(result.conditions, words))
    parts += words.with_digits(evidence)
    return [*parts, blocks.heading(words("quality_and_method")), _provenance(dossier, words)]


def _summaries(automatic: Result, result: Result, words: Wording) -> list[Block]:
    """What the first page says in its own words, as the software said it."""
    pairs = [(ear_name(each.ear, words), words.phrase(each.note or "")) for each in result.hearing]
    if result != automatic and not result.ears:
        pairs.append((words("before_the_review"), words.phrase(automatic.summary)))
    elif result.thresholds:
        pairs.insert(0, (words("summary"), words.phrase(result.summary)))
    return [blocks.details(pairs)] if any(text for _, text in pairs) else []


def _is_of(figure: Figure, ears: Sequence[Ear]) -> bool:
    own = {each.ear for each in figure.series} - {None}
    return bool(own) and own <= set(ears)


def _review(dossier: Dossier, words: Wording) -> Block:
    names = [words(key) for key in ("change", "automatic_value", "reviewers_value", "reason")]
    rows = []
    for review in dossier.reviews:
        *change, reason = describe_change(review.change, dossier.result)
        said = dict(zip(names, [*map(words.phrase, change), reason], strict=True))
        rows.append({words("when"): words.moment(review.at), words("by"): review.operator} | said)
    signer = dossier.test.signed_by
    title = words("review_signed", name=signer) if signer else words("review_unsigned")
    return blocks.table(blocks.filled_columns(title, rows))


def _sound(condition: ConditionResult, words: Wording) -> str:
    level_db, rate_hz = condition.level_db, condition.modulation_hz
    parts = [
        words("both_ears") if condition.ear is Ear.BOTH else words.term(condition.ear or ""),
        words.term(condition.stimulus or ""),
        f"{condition.frequency_hz:g} Hz" if condition.frequency_hz else "",
        words("modulated", rate=words.digits(f"{rate_hz:.4g}")) if rate_hz else "",
        "" if level_db is None else f"{words.digits(f'{level_db:g}')} dB {condition.scale or ''}",
    ]
    sound = " ".join(filter(None, parts)).strip(" ,") or condition.event
    return words("by_bone", sound=sound) if condition.conduction is Conduction.BONE else sound


def _conditions(conditions: Sequence[ConditionResult], words: Wording) -> Block:
    rows = [
        {
            words("sound"): capitalised(_sound(each, words)),
            words("response"): capitalised(words.term(each.response)),
            words("sweeps"): words.digits(f"{each.sweeps:,}") if each.sweeps else "",
            words("rejected"): words.digits(f"{each.rejected_sweeps:,}")
            if each.sweeps or each.rejected_sweeps
            else "",
            words("residual_noise"): f"{number_text(noise)} nV"
            if (noise := each.residual_noise_nv)
            else "",
            words("peaks_ms"): ", ".join(
                f"{name}: {words.digits(number_text(ms))}" for name, ms in each.peaks_ms.items()
            ),
        }
        for each in conditions
    ]
    return blocks.table(blocks.filled_columns(words("measurements"), rows))


def _measures(measures: Mapping[str, Number], words: Wording) -> str:
    """`room_level_dba` reads as "room level 41 dB(A)"."""
    said = []
    for key, value in measures.items():
        name, _, last = key.rpartition("_")
        name, unit = (name, _UNITS[last]) if name and last in _UNITS else (key, "")
        name = words(f"measure_{name}") if words.has(f"measure_{name}") else name.replace("_", " ")
        if value is not None and ":" not in key:  # One for each channel: those are in the tables.
            said.append(f"{name} {words.digits(number_text(value))} {unit}".strip())
    return capitalised("; ".join(said))


def _provenance(dossier: Dossier, words: Wording) -> Block:
    result = dossier.result
    calibration = words.phrase(result.calibration or "") or words("no_calibration")
    extra = [result.transducer and words("transducer", kind=words.term(result.transducer))]
    if known := "; ".join(filter(None, [*extra, result.calibration_id])):
        calibration += f" ({known})"
    version = words(
        "versions",
        software=result.software_version,
        protocol=result.protocol,
        version=result.protocol_version,
        hash=result.protocol_hash,
        test=dossier.test.id,
    )
    seed = "" if result.seed is None else words("seed", seed=result.seed)
    quality = {"duration_s": result.duration_s, **result.quality}
    return blocks.details(
        [
            (words("measures"), _measures(result.measures, words)),
            (words("quality"), _measures(quality, words)),
            (words("method"), words.phrase(result.method)),
            (words("calibration"), calibration),
            (words("version"), version + seed),
        ]
    )
