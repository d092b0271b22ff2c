"""Made-up brainstem series, built into results by the product's own code."""

import numpy as np

from protocols.abr.family import LAGS_MS
from protocols.abr.reading import Reading, Waveforms
from protocols.abr.trace_figures import latency_figures, reviewable_figures, wave_table
from protocols.abr.traces import Trace
from protocols.results import Findings
from protocols.sound import Condition
from protocols.terms import Conduction, Ear, Response, Scale, Transducer
from protocols.thresholds.audiogram import Labelling, series_audiogram
from protocols.thresholds.corrections import Correction
from protocols.thresholds.hearing import silent_ears, with_hearing
from protocols.thresholds.trials import Probe, Target
from tests.records.helpers import made_up_result

OCTAVES_HZ = (500, 1000, 2000, 4000)
VERDICTS = {"+": Response.PRESENT, "-": Response.ABSENT, "?": Response.INCONCLUSIVE}
TABLE = Correction(name="Made up", add_db=dict.fromkeys(OCTAVES_HZ, -5), source="", checked=True)


def trace(ear, frequency_hz, level, *, bone=False, prefix="", noise_nv=15.0):
    """`level` is such as "40+", or "80-m60" with a masker."""
    text, _, masker = level.partition("m")
    level_db, response = float(text[:-1]), VERDICTS[text[-1]]
    target = Target(Ear(ear), frequency_hz, Conduction.BONE if bone else Conduction.AIR)
    event = prefix + Probe(target, level_db, float(masker) if masker else None).event
    stimulus = "chirp" if frequency_hz else "click"
    condition = Condition(
        event, target.ear, stimulus, level_db, Scale.NHL, frequency_hz, conduction=target.conduction
    )
    wave_v_ms = round(12 - level_db / 20, 2)
    wave_uv = 0.2 * np.exp(-((LAGS_MS - wave_v_ms) ** 2)) * (response is Response.PRESENT)
    noise_uv = np.random.default_rng(int(level_db)).normal(0, noise_nv / 1000, (3, len(LAGS_MS)))
    replicates_uv = wave_uv + noise_uv[:2]
    waveforms = Waveforms(LAGS_MS, [0.4, 0.6] @ replicates_uv, replicates_uv, noise_uv[2])
    reading = Reading(condition, response, sweeps=2000, residual_noise_nv=noise_nv)
    return Trace(reading, waveforms, {"V": wave_v_ms} if text[-1] == "+" else {}, bool(masker))


def series(ear, levels, frequencies_hz=OCTAVES_HZ, **more):
    return [trace(ear, hz, each, **more) for hz in frequencies_hz for each in levels.split()]


def brainstem(traces, neuropathic=()):
    """The fields of a result, for `file_test`."""
    counted = [each.result() for each in traces if each.condition.event.startswith(("r", "l"))]
    parts = [
        series_audiogram(
            [each for each in counted if each.conduction is conduction],
            Labelling(Scale.NHL, "chirp", transducer, TABLE),
        )
        for conduction, transducer in zip(
            Conduction, (Transducer.INSERT, Transducer.BONE), strict=True
        )
    ]
    thresholds = tuple(
        each.model_copy(update={"estimated_db_hl": None}) if each.ear in neuropathic else each
        for part in parts
        for each in part.thresholds
    )
    found = Findings(
        summary=parts[0].summary,
        conditions=[each.result() for each in traces],
        thresholds=thresholds,
        figures=[*reviewable_figures(traces), *latency_figures(traces, 30)],
        tables=[wave_table(traces, 30)],
    )
    found = with_hearing(found, Ear.BOTH.sides, neuropathic, silent_ears(thresholds))
    fields = {name: value for name, value in found if name != "ears"}
    return fields | {"protocol": "abr-threshold", "transducer": "insert", "age_days": 30}


def result_of(*groups, **more):
    return made_up_result("made-up", True, **brainstem([t for g in groups for t in g], **more))


def diagnosis():
    """A normal right ear, and a mild loss on the left with one level left in doubt."""
    traces = [
        *series("right", "20- 30+"),
        *series("left", "30- 40+", (500, 1000, 4000)),
        *series("left", "20- 40+ 50+", [2000]),
        trace("left", 2000, "30?", noise_nv=60),
    ]
    return brainstem(traces)
