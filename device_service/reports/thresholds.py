"""The audiograms and tables of a report that has thresholds."""

from collections.abc import Sequence
from itertools import zip_longest

from device_service.reports import blocks
from device_service.reports.audiogram import draw_audiogram
from device_service.reports.blocks import HALF_WIDTH_MM, Block
from device_service.reports.case import (
    bound_of,
    estimate_bound_of,
    interval_of,
    is_crossed,
    level_of,
    rounded,
    route_of,
    sign_of,
    sound_of,
)
from device_service.reports.drawing import number_text
from device_service.reports.hearing import ear_name
from device_service.reports.wording import ENGLISH, Wording, capitalised
from protocols.figures import Table
from protocols.results import Threshold
from protocols.terms import Bound, Conduction, Ear, Scale
from protocols.thresholds.audiogram import to_5_db
from protocols.thresholds.hearing import NORMAL_DB_HL

TABLE_TITLE = "Thresholds"


def hearing_level_blocks(thresholds: Sequence[Threshold], words: Wording) -> list[Block]:
    """For the first page: hearing levels wherever there are any, in steps of 5 dB."""
    if not thresholds:
        return []
    told = [_as_told(each) for each in thresholds]
    estimated = _has_estimates(told)
    drawing = draw_audiogram(told, estimated, HALF_WIDTH_MM, words)
    title = words("audiogram" if estimated else "audiogram_as_measured")
    chart = blocks.chart(title, drawing, _key(told, estimated, words))
    return [blocks.side_by_side([chart, blocks.table(_levels(told, estimated, words))])]


def threshold_blocks(
    automatic: Sequence[Threshold], reviewed: Sequence[Threshold], words: Wording = ENGLISH
) -> list[Block]:
    """For the technical part: the levels as measured, beside the software's own."""
    if not reviewed:
        return []
    table = blocks.table(_table(automatic, reviewed, words))
    if not _has_estimates(reviewed):
        return [table]
    title = words("as_measured" if tuple(automatic) == tuple(reviewed) else "as_reviewed")
    drawing = draw_audiogram(reviewed, False, HALF_WIDTH_MM, words)
    return [
        table,
        blocks.side_by_side([blocks.chart(title, drawing, _key(reviewed, False, words))]),
    ]


def _has_estimates(thresholds: Sequence[Threshold]) -> bool:
    return any(each.estimated_db_hl is not None or each.interval_db_hl for each in thresholds)


def _as_told(threshold: Threshold) -> Threshold:
    level_db = to_5_db(threshold.level_db) if threshold.scale is Scale.HL else threshold.level_db
    return rounded(threshold).model_copy(update={"level_db": level_db})


def _key(thresholds: Sequence[Threshold], estimated: bool, words: Wording) -> str:
    claim = estimate_bound_of if estimated else bound_of
    drawn = [e for e in thresholds if not estimated or claim(e) or e.interval_db_hl]
    own = [each for each in drawn if not is_crossed(each)]
    shown = {
        "key_normal": estimated,
        "key_above": any(claim(each) is Bound.ABOVE for each in own),
        "key_at_most": any(claim(each) is Bound.AT_MOST for each in own),
        "key_crossed": len(own) < len(drawn),
        "key_unheard": any(claim(each) is None for each in own),
        "key_unfinished": any(claim(each) and not each.finished for each in own),
        "key_whisker": estimated
        and any(each.interval_db_hl and claim(each) is not Bound.ABOVE for each in own),
    }
    return " ".join(words(key) for key, is_shown in shown.items() if is_shown)


def _levels(thresholds: Sequence[Threshold], estimated: bool, words: Wording) -> Table:
    """A row for each sound, and a column for each ear."""
    ordered = sorted(thresholds, key=lambda each: (each.conduction, each.frequency_hz or 1e9))
    ears = [ear for ear in (*Ear.BOTH.sides, Ear.BOTH) if any(e.ear is ear for e in thresholds)]
    rows: dict[tuple[str, str | None], dict[Ear, str]] = {}
    for each in ordered:
        cell = _estimate(each, words, ["unfinished"] * (not each.finished))
        if not cell and bound_of(each) is None:
            least_db = each.interval_db_hl[0] if each.interval_db_hl else 0
            is_raised = least_db > NORMAL_DB_HL
            cell = words("likely_from", level=f"{least_db:g}") if is_raised else words("unfinished")
        elif not cell:
            level = level_of(each, words).replace("-", "−")
            cell = words("uncorrected", level=level) if estimated else level
        rows.setdefault((route_of(each, words), each.stimulus), {})[each.ear] = cell
    caption = [words("levels_estimated" if estimated else "levels_measured")]
    caption += [words("levels_provisional")] * (estimated and any(e.provisional for e in ordered))
    return Table(
        id="hearing-levels",
        title=words("hearing_levels" if estimated else "thresholds"),
        columns=(words("sound"), *(ear_name(ear, words) for ear in ears)),
        rows=tuple(
            (capitalised(sound), *(cells.get(ear, "–") for ear in ears))
            for (sound, _), cells in rows.items()
        ),
        caption=" ".join(caption),
    )


def correction_note(thresholds: Sequence[Threshold], words: Wording = ENGLISH) -> str:
    """Names the correction tables behind any estimates."""
    tables = dict.fromkeys(
        (each.correction_table or words("unnamed")) + words("table_provisional") * each.provisional
        for each in thresholds
        if (each.correction_table if each.interval_db_hl else each.estimated_db_hl is not None)
    )
    return words("correction_table", tables="; ".join(tables)) if tables else ""


def _table(automatic: Sequence[Threshold], reviewed: Sequence[Threshold], words: Wording) -> Table:
    has_bone = any(each.conduction is Conduction.BONE for each in reviewed)
    rows = [
        {
            words("ear"): words("symbol_sound_field")
            if new.sound_field
            else capitalised(words.term(new.ear)),
            words("conduction"): capitalised(words.term(new.conduction)) if has_bone else "",
            words("sound"): sound_of(new, words) + words("masked") * new.masked,
            words("automatic_value"): level_of(old, words) if old else "–",
            words("reviewers_value"): level_of(new, words) if new != old else "",
            words("correction"): ""
            if new.correction_db is None
            else f"{number_text(new.correction_db)} dB",
            words("estimated"): _estimate(
                rounded(new),
                words,
                ["unfinished"] * (new.interval_db_hl is not None and not new.finished)
                + ["provisional"] * new.provisional,
            ),
            words("interval_heading"): interval_of(new, words).replace("-", "−"),
        }
        for old, new in sorted(zip_longest(automatic, reviewed), key=lambda pair: _place(pair[1]))
    ]
    fitted = words("fitted") * any(each.interval_db_hl for each in reviewed)
    caption = f"{fitted} {correction_note(reviewed, words)}".strip()
    return blocks.filled_columns(words("thresholds"), rows).model_copy(update={"caption": caption})


def _place(each: Threshold) -> tuple[bool, Ear, Conduction, float]:
    return each.ear is not Ear.RIGHT, each.ear, each.conduction, each.frequency_hz or 0


def _estimate(threshold: Threshold, words: Wording, doubts: Sequence[str]) -> str:
    bound, level_db = estimate_bound_of(threshold), threshold.estimated_db_hl
    if level_db is None or bound is None:
        return ""
    level = f"{sign_of(threshold, bound)}{number_text(level_db)} dB HL"
    return f"{level} ({', '.join(map(words, doubts))})" if doubts else level
