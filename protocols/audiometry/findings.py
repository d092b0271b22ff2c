"""What `audiometry` reports."""

from collections.abc import Iterator, Sequence

from protocols.audiometry.bone import BoneTask, own_threshold
from protocols.audiometry.conclusion import conclusion
from protocols.audiometry.listener import Listener
from protocols.audiometry.settings import Options, Parameters, Sounds
from protocols.audiometry.tasks import PURE_TONE, Task
from protocols.figures import Figure, Series, Style, Table, points
from protocols.plan import Context
from protocols.results import Findings, Threshold
from protocols.terms import Bound, Conduction, Ear, Scale
from protocols.thresholds.audiogram import Audiogram, to_5_db
from protocols.thresholds.choices import Bone
from protocols.thresholds.masking import MASKER_IS_PROVISIONAL, Crossing
from protocols.words import commas, joined, say

SOUND_FIELD = say("loudspeaker")
RANDOM_PRESSES = "random_presses"
"""A measure of the findings: 1 if the patient was flagged, else 0."""

_BUTTON_FAILED = say("audiometry.button_failed")
_NEVER_TRIED = say("audiometry.never_tried")
_NONE_ANSWERED = say("audiometry.none_answered")
_UNCONFIRMED = say("audiometry.unconfirmed")
_SHADOW_MARGIN_DB = 5.0
# Two thresholds that each err by a few decibels can hide a shadow.
_SCATTER_DB = 5.0


def findings(
    tasks: list[Task],
    listener: Listener,
    parameters: Parameters,
    options: Options,
    context: Context,
) -> Findings:
    chances = {task.target.ear: listener.chance_of_false_hit(task.target.ear) for task in tasks}
    is_random = max(chances.values()) > parameters.doubtful_chance
    # Only a sound that was heard is ever masked.
    heard_none = all(task.heard_db_hl is None and task.masker_db_hl is None for task in tasks)
    by_air = [task for task in tasks if not isinstance(task, BoneTask)]
    by_bone = [task for task in tasks if isinstance(task, BoneTask)]
    # With no sound that they hear, a patient can vouch for the button only by pressing it unasked.
    is_vouched = heard_none and listener.was_tried and not listener.has_failed
    thresholds: list[Threshold] = []
    unsure: list[Threshold] = []
    notes: dict[str, list[str]] = {}
    for task in tasks:
        note = None
        if chances[task.target.ear] > parameters.useless_chance:
            note = say("audiometry.useless")
        elif task.threshold is None:
            note = say("audiometry.unsettled") if task.staircase else say("audiometry.not_tested")
        else:
            heard_db, finished, is_sure = task.heard_db_hl, task.is_masking_done, True
            if isinstance(task, BoneTask):
                level_db, bound, note, is_sure = own_threshold(task, *task.threshold)
            else:
                crossing = task.crossing(by_air, context)
                level_db, bound, note = _own(task, *task.threshold, crossing)
                finished = finished or heard_db is None or not crossing.is_possible(heard_db)
            if task.is_unconfirmed(listener.answers) and not is_vouched:
                finished, note = False, None if heard_none else _UNCONFIRMED
            thresholds.append(_threshold(task, level_db, bound, finished))
            unsure += [] if is_sure else thresholds[-1:]
        if note:
            notes.setdefault(note, []).append(task.label)
    warnings: list[str] = [
        say("note_on", note=note, targets=commas(labels)) for note, labels in notes.items()
    ]
    strays = listener.strays.total()
    if is_random:
        warnings.insert(
            0,
            say("audiometry.random", count=strays),
        )
    doubts = [_BUTTON_FAILED] if listener.has_failed else []
    if thresholds and heard_none and not doubts:
        doubts = [_NONE_ANSWERED if is_vouched else _NEVER_TRIED]
    warnings += doubts
    if MASKER_IS_PROVISIONAL and any(each.masked for each in thresholds):
        warnings.append(say("thresholds.masking_provisional"))
    if options.loudspeaker:
        warnings.append(SOUND_FIELD)
    hearing = conclusion([] if is_random else thresholds, unsure, options)
    figures = [_figure(group, ear) for group in (by_air, by_bone) for ear in chances]
    return Findings(
        summary=joined(
            [*[say("audiometry.unreliable")] * is_random, *doubts, _summary(thresholds, options)]
        ),
        method=_method(parameters, options),
        thresholds=tuple(thresholds),
        hearing=hearing,
        warnings=tuple(warnings),
        measures={"stray_presses": strays, RANDOM_PRESSES: float(is_random)},
        figures=tuple(each for each in figures if each.series),
        tables=tuple(_table(group) for group in (by_air, by_bone) if group),
    )


def _own(
    task: Task, level_db: float, bound: Bound, crossing: Crossing
) -> tuple[float, Bound, str | None]:
    """A level that the other ear may well have given shows only that this ear is no better."""
    heard_db, masker_db = task.heard_db_hl, task.masker_db_hl
    if heard_db is None or not crossing.is_possible(heard_db):
        return level_db, bound, None
    if masker_db is not None and masker_db >= crossing.masker_db(heard_db):
        return level_db, bound, None
    crossed_db = heard_db + _SCATTER_DB - crossing.attenuation_db
    other_is_known = crossing.other.threshold is not None
    may_be_shadow = crossing.is_likely(heard_db + _SCATTER_DB) or not other_is_known
    if may_be_shadow and (masker_db is None or masker_db < crossed_db):
        note = say("audiometry.shadow")
        return level_db - _SHADOW_MARGIN_DB, Bound.ABOVE, note
    if crossing.other.heard_db is None and other_is_known:
        return level_db, bound, None
    return level_db, bound, say("audiometry.undermasked")


def _threshold(task: Task, level_db: float, bound: Bound, finished: bool) -> Threshold:
    """Hearing level is defined for long tones only, so a brief sound stays in dB SPL."""
    is_tone = task.stimulus == PURE_TONE
    return Threshold(
        ear=task.target.ear,
        frequency_hz=task.sound.frequency_hz,
        level_db=round(level_db - is_tone * task.zero_hl_db, 1),
        scale=Scale.HL if is_tone else Scale.SPL,
        bound=bound,
        stimulus=task.stimulus,
        masked=task.masker_db_hl is not None,
        sound_field=task.target.ear is Ear.BOTH,
        finished=finished,
        conduction=Conduction.BONE if isinstance(task, BoneTask) else Conduction.AIR,
    )


def _summary(thresholds: list[Threshold], options: Options) -> str:
    ordered = sorted(thresholds, key=lambda each: (each.ear is Ear.LEFT, each.frequency_hz or 0))
    if options.sounds is Sounds.BRIEF and thresholds:
        return joined([*_brief_summaries(ordered), say("audiometry.for_cortical_levels")])
    ordered = list(map(_as_told, ordered))
    by_air = tuple(each for each in ordered if each.conduction is Conduction.AIR)
    as_air = {"conduction": Conduction.AIR}  # They are said to be by bone once, for all.
    by_bone = tuple(each.model_copy(update=as_air) for each in ordered if each not in by_air)
    said = [_listed(by_air)] * (bool(by_air) or not by_bone)
    if by_bone:
        said.append(say("audiometry.bone_summary", thresholds=_listed(by_bone)))
    return joined(said)


def _brief_summaries(thresholds: list[Threshold]) -> Iterator[str]:
    for stimulus in dict.fromkeys(each.stimulus for each in thresholds):
        yield _listed([each for each in thresholds if each.stimulus == stimulus])


def _listed(thresholds: Sequence[Threshold]) -> str:
    return Audiogram(tuple(thresholds)).summary_with(say("audiometry.sound_field"))


def _as_told(threshold: Threshold) -> Threshold:
    """To 5 dB. A level that was not heard goes down, so as to claim no more than was tried."""
    level_db = threshold.level_db
    told_db = level_db // 5 * 5 if threshold.bound is Bound.ABOVE else to_5_db(level_db)
    return threshold.model_copy(update={"level_db": told_db})


def _method(parameters: Parameters, options: Options) -> str:
    sounds = (
        say("audiometry.brief_sounds")
        if options.sounds is Sounds.BRIEF
        else say("audiometry.pure_tones")
    )
    later = joined(
        (say("audiometry.phase", step_db=db, count=turns) for db, turns in parameters.later_phases),
        say("audiometry.then"),
    )
    method = say(
        "audiometry.method",
        sounds=sounds,
        start_db=parameters.start_db_spl,
        within_s=parameters.answer_within_s,
        step_db=parameters.first_step_db,
        later=later,
    )
    return joined([method, *[say("audiometry.bone_method")] * (options.bone is not Bone.OFF)])


def _is_by_bone(tasks: Sequence[Task]) -> bool:
    return any(isinstance(task, BoneTask) for task in tasks)


def _figure(tasks: Sequence[Task], ear: Ear) -> Figure:
    """The staircases of one ear, end to end."""
    series: list[Series] = []
    missed: list[tuple[float, float]] = []
    count = 0
    for task in tasks:
        if task.target.ear is ear and task.staircase:
            steps = list(enumerate(task.staircase.presentations, count + 1))
            count += len(steps)
            x, y = points(n for n, _ in steps), points(each.level_db for _, each in steps)
            series.append(Series(label=say("level_heading"), x=x, y=y, ear=ear))
            missed += [(n, each.level_db) for n, each in steps if not each.heard]
    if missed:
        x, y = zip(*missed, strict=True)
        series.append(Series(label=say("audiometry.not_answered"), x=x, y=y, style=Style.POINTS))
    by_bone = _is_by_bone(tasks)
    where = say("audiometry.sound_field") if ear is Ear.BOTH else say("ear", ear=ear)
    title = say("audiometry.staircases", where=where)
    return Figure(
        id=f"staircases-{ear}" + "-bone" * by_bone,
        title=say("audiometry.by_bone", task=title) if by_bone else title,
        x_label=say("audiometry.presentation"),
        y_label="dB HL" if by_bone else "dB SPL",
        series=tuple(series),
        caption=say("audiometry.staircases_caption"),
    )


def _table(tasks: Sequence[Task]) -> Table:
    rows = tuple(
        (
            say("capitalised", text=task.label),
            len(task.staircase.presentations),
            sum(each.heard for each in task.staircase.presentations),
            round(task.threshold[0], 1) if task.threshold else None,
            task.masker_db_hl,
        )
        for task in tasks
        if task.staircase
    )
    columns = (
        say("sound"),
        say("audiometry.played"),
        say("audiometry.answered"),
        say("audiometry.ended_at_hl") if _is_by_bone(tasks) else say("audiometry.ended_at"),
        say("audiometry.masked_to"),
    )
    if _is_by_bone(tasks):
        return Table(id="bone-runs", title=say("audiometry.bone_runs"), columns=columns, rows=rows)
    return Table(id="runs", title=say("audiometry.runs"), columns=columns, rows=rows)
