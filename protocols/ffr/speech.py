"""`ffr-speech`: a fixed number of sweeps of a syllable, measured once at the end."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from protocols.detection.epochs import Epocher
from protocols.evidence import Continuous, Recording, Stream, SubAverages
from protocols.ffr import figures
from protocols.ffr.averaging import Averager
from protocols.ffr.measures import measure
from protocols.ffr.settings import LONGEST_SOUND_S, SITE_SOUND, Options, Parameters, Stimulus
from protocols.ffr.windows import windows_of
from protocols.figures import Figure
from protocols.plan import Block, Context, Method, Need, Needs, Plan, Progress, Restlessness, Track
from protocols.results import ConditionResult, Findings
from protocols.sound import Condition, Level, Sound, Train
from protocols.stimuli.speech import DA_S, da, equalised, from_wav
from protocols.stimuli.tones import tone
from protocols.summaries.sounds import sounds_summary
from protocols.terms import AUDIO_RATE_HZ, Ear, Modality, Response, Scale, Timing, WavefiveError
from protocols.thresholds.bracket import Bracket
from protocols.thresholds.masking import Crossing, crosses_from_db
from protocols.words import joined, say

_EPOCH_RATE_HZ = 8000.0
_LOWEST_RATE_HZ = 2000.0
_MOST_PLAYED_A_SWEEP = 1.5
_SOUND_FIELD = say("loudspeaker")
_EEG = Need(
    Modality.EEG,
    minimum_rate_hz=_LOWEST_RATE_HZ,
    timing=Timing.HARDWARE,
    preferred_rate_hz=_EPOCH_RATE_HZ,
    preferred_channels=("Cz",),
    why="the response reaches 1000 Hz",
)


def needs(parameters: Parameters, options: Options) -> Needs:
    own = options.stimulus is Stimulus.DA
    period_s = _period_s(parameters, DA_S if own else LONGEST_SOUND_S)
    return Needs(
        streams=(_EEG,),
        longest_s=_MOST_PLAYED_A_SWEEP * options.sweeps * period_s + 5,
        loudspeaker=options.loudspeaker,
        restlessness=Restlessness(parameters.band_hz, parameters.reject_uv / 2.5),
        site_files=() if own else (SITE_SOUND,),
    )


def plan(parameters: Parameters, options: Options, context: Context) -> Plan:
    sound = _sound(options, context)
    ear = Ear.BOTH if options.loudspeaker else options.ear
    level = Level(options.level_db_spl, Scale.SPL)
    condition = Condition(
        sound.name, ear, sound.name, level.db, level.scale, duration_s=sound.duration_s
    )
    warnings = [_SOUND_FIELD] if options.loudspeaker else []
    if options.loudspeaker and options.match_inserts:
        sound, level = _as_through_inserts(sound, level, parameters, context)
        warnings.append(say("ffr.equalised", insert_db=options.level_db_spl, room_db=level.db))
    epocher = _epocher(parameters, context.streams[Modality.EEG], sound.duration_s)
    averager = Averager(condition, epocher.times_s * 1000)
    # Refuse a window that does not fit before any sound.
    windows_of(averager.times_ms, sound.duration_s, parameters, options)
    period = round(_period_s(parameters, sound.duration_s) * AUDIO_RATE_HZ)
    asked = 0
    for start in range(0, round(_MOST_PLAYED_A_SWEEP * options.sweeps * period), AUDIO_RATE_HZ):
        numbers = np.arange(asked, math.ceil((start + AUDIO_RATE_HZ) / period))
        asked += len(numbers)
        train = Train(sound, ear, level, numbers * period - start, 1 - 2 * (numbers % 2), condition)
        done = averager.sweeps / options.sweeps
        track = Track(
            label=sound.name, ear=ear, fraction=done, level_db=level.db, sweeps=averager.sweeps
        )
        progress = Progress(fraction=done, tracks=(track,))
        evidence = yield Block(AUDIO_RATE_HZ, (train,), progress, partial(_preview, averager))
        if Modality.EEG in evidence.chunks:
            for epochs in epocher.feed(evidence.chunks[Modality.EEG]):
                averager.add_epochs(epochs, parameters.reject_uv, options.sweeps)
        if evidence.ending or averager.sweeps >= options.sweeps or epocher.signal.is_hopeless:
            break
    _finish(epocher, {condition: averager}, parameters, options.sweeps)
    if averager.sweeps < options.sweeps:
        warnings.append(say("ffr.few_sweeps", accepted=averager.sweeps, wanted=options.sweeps))
    return _findings(parameters, options, context, [averager], warnings)


def analyze(
    parameters: Parameters, options: Options, context: Context, recordings: Sequence[Recording]
) -> Findings:
    averagers: dict[Condition, Averager] = {}
    for recording in recordings:
        if isinstance(recording, SubAverages):
            _check(recording.name, recording.rate_hz, Timing.HARDWARE)
            length = recording.averages_uv.shape[1]
            start_ms, end_ms = (
                (np.array([0, length - 1]) - recording.onset_sample) / recording.rate_hz * 1e3
            )
            times_ms = np.arange(start_ms, end_ms, 1000 / _EPOCH_RATE_HZ)
            averager = averagers.setdefault(
                recording.condition, Averager(recording.condition, times_ms)
            )
            averager.add_averages(recording, _band_hz(parameters, recording.rate_hz))
        else:
            _add_recording(parameters, recording, averagers)
    warnings = [_SOUND_FIELD] if options.loudspeaker else []
    return _findings(parameters, options, context, list(averagers.values()), warnings)


def _add_recording(
    parameters: Parameters, recording: Continuous, averagers: dict[Condition, Averager]
) -> None:
    _check(recording.name, recording.stream.rate_hz, recording.stream.timing)
    longest_s = max((each.duration_s or DA_S for each in recording.conditions), default=DA_S)
    if longest_s > LONGEST_SOUND_S:
        raise WavefiveError(
            f"ffr-speech takes sounds of up to {LONGEST_SOUND_S:g} s, not {longest_s:g} s; "
            "correct `duration`."
        )
    epocher = _epocher(parameters, recording.stream, longest_s)
    for condition in recording.conditions:
        averager = averagers.setdefault(condition, Averager(condition, epocher.times_s * 1000))
        if len(averager.times_ms) != len(epocher.times_s):
            raise WavefiveError(
                f"{recording.name} has other sounds than the file before; use --each."
            )
    for chunk in recording.chunks():
        for epochs in epocher.feed(chunk):
            averagers[epochs.condition].add_epochs(epochs, parameters.reject_uv)
    _finish(epocher, {each: averagers[each] for each in recording.conditions}, parameters)


def _finish(
    epocher: Epocher,
    averagers: dict[Condition, Averager],
    parameters: Parameters,
    most_sweeps: int | None = None,
) -> None:
    for epochs in epocher.finish():
        averagers[epochs.condition].add_epochs(epochs, parameters.reject_uv, most_sweeps)
    for condition, averager in averagers.items():
        averager.rejected_sweeps += epocher.dropped[condition]
        averager.fault = averager.fault or epocher.signal.fault_of(0)


def _check(name: str, rate_hz: float, timing: Timing) -> None:
    if rate_hz < _LOWEST_RATE_HZ:
        raise WavefiveError(
            f"{name} is sampled at {rate_hz:g} Hz, too slowly for a response that reaches 1000 Hz; "
            f"record at {_LOWEST_RATE_HZ:g} Hz or more."
        )
    if timing is Timing.SOFTWARE:
        raise WavefiveError(
            f"{name} has software timing, whose jitter averages an FFR away; "
            "record with a trigger wire."
        )


def _sound(options: Options, context: Context) -> Sound:
    if options.stimulus is Stimulus.DA:
        return da()
    if SITE_SOUND not in context.site_files:
        raise WavefiveError(
            f"There is no site sound; put it in the data folder as site/{SITE_SOUND}."
        )
    return from_wav(context.site_files[SITE_SOUND], SITE_SOUND, LONGEST_SOUND_S)


def _as_through_inserts(
    sound: Sound, level: Level, parameters: Parameters, context: Context
) -> tuple[Sound, Level]:
    """The head and open ear canal lift a free field by up to 20 dB, and so hasten peaks."""
    gains_db = {}
    for frequency_hz, insert_db in parameters.insert_zero_db_spl.items():
        field_db = context.convert_level(tone(frequency_hz, 0.01, 0), Level(0, Scale.HL), Scale.SPL)
        gains_db[frequency_hz] = 0.0 if field_db is None else field_db - insert_db
    shaped, change_db = equalised(sound, gains_db)
    return shaped, Level(level.db + change_db, level.scale)


def _period_s(parameters: Parameters, duration_s: float) -> float:
    return 1 / parameters.rate_hz + duration_s - DA_S


def _band_hz(parameters: Parameters, rate_hz: float) -> tuple[float, float]:
    return parameters.band_hz[0], min(parameters.band_hz[1], 0.45 * rate_hz)


def _epocher(parameters: Parameters, stream: Stream, duration_s: float) -> Epocher:
    start_ms, end_ms = parameters.epoch_ms
    window_s = (start_ms / 1000, end_ms / 1000 + duration_s - DA_S)
    return Epocher.checked(stream, parameters.band_hz, window_s, _EPOCH_RATE_HZ)


def _may_cross(condition: Condition, parameters: Parameters, context: Context) -> bool:
    """Whether the other ear could hear a sound played to one, were its cochlea a keen one."""
    if condition.ear not in (Ear.LEFT, Ear.RIGHT):
        return False
    level_db = math.inf if condition.level_db is None else condition.level_db
    attenuation_db = crosses_from_db(context.transducer)
    if condition.masker_db is not None and condition.masker_db >= level_db - attenuation_db:
        return False
    if condition.scale is Scale.SPL:
        level_db -= min(parameters.insert_zero_db_spl.values())
    return math.isfinite(attenuation_db) and Crossing(attenuation_db, Bracket()).is_possible(
        level_db
    )


def _preview(averager: Averager) -> tuple[Figure, ...]:
    average = averager.average()
    return (figures.waveform(average),) if average else ()


def _findings(
    parameters: Parameters,
    options: Options,
    context: Context,
    averagers: list[Averager],
    warnings: list[str],
) -> Findings:
    results, measured, sentences = [], [], []
    for averager in averagers:
        condition, average = averager.condition, averager.average()
        faults = [averager.fault.message] if averager.fault else []
        if average is None:
            result = ConditionResult.of(
                condition, Response.INCONCLUSIVE, rejected_sweeps=averager.rejected_sweeps
            )
            notes = faults or [say("ffr.no_sweep", event=condition.event)]
        else:
            windows = windows_of(average.times_ms, condition.duration_s, parameters, options)
            measured.append(measure(average, windows, parameters, context.seed, context.age_days))
            result, notes = measured[-1].result, list(measured[-1].warnings)
        sentences.append(say("ffr.response", event=result.event, response=result.response))
        if result.response is Response.INCONCLUSIVE:
            sentences.append(notes[0])
        elif (
            result.response is Response.PRESENT
            and not options.loudspeaker
            and _may_cross(condition, parameters, context)
        ):
            notes.append(say("ffr.crossed", ear=condition.ear))
        results.append(result)
        warnings += notes + faults
    low_hz, high_hz = parameters.band_hz
    return Findings(
        summary=joined([*sentences, *sounds_summary(results)]),
        method=say(
            "ffr.method",
            low_hz=low_hz,
            high_hz=high_hz,
            reject_uv=parameters.reject_uv,
            false_rate=parameters.false_detection_rate,
            smallest_uv=parameters.smallest_response_uv,
            miss_rate=parameters.miss_rate,
        ),
        conditions=tuple(results),
        warnings=tuple(dict.fromkeys(warnings)),
        figures=tuple(figure for each in measured for figure in figures.figures(each)),
        tables=figures.tables(measured),
    )


METHOD = Method(Parameters, Options, needs, plan, analyze)
