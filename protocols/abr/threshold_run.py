"""One audiogram from brainstem responses, whether the sounds come at random or at steady rates."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from protocols.abr.microphonic import Microphonic, MicrophonicCheck
from protocols.abr.reading import HIGH_EDGE_HZ, band_edge
from protocols.abr.threshold_findings import findings, labelling_for
from protocols.abr.threshold_recorder import BrainstemRecorder
from protocols.abr.threshold_settings import Options, Parameters, Stimulus
from protocols.abr.threshold_sounds import Pace, Sounds
from protocols.abr.traces import CLAMPED_PREFIX, Trace, trace_warnings
from protocols.evidence import Evidence
from protocols.plan import Block, Context
from protocols.results import Findings, Threshold
from protocols.stimuli.fitting import Fitter
from protocols.terms import Bound, Conduction, Ear, LossType, Modality, Response, Scale, Transducer
from protocols.thresholds.audiogram_search import AudiogramSearch
from protocols.thresholds.bracket import Bracket
from protocols.thresholds.estimates import as_pooled
from protocols.thresholds.hearing import hearing_of, with_hearing
from protocols.thresholds.loop import ThresholdLoop
from protocols.thresholds.masking import Crossing, crosses_from_db
from protocols.thresholds.trials import Probe, Target
from protocols.thresholds.wanted import aims_of, labellings_of, spare_of, targets_of
from protocols.words import say

_CONTROL_PREFIX = CLAMPED_PREFIX + "control "
_CLOSING_SHARE = 0.1
_SILENT_TO_DB = 60.0
_MIDDLE_HZ = 2000.0


class BrainstemTest:
    def __init__(
        self,
        protocol_id: str,
        parameters: Parameters,
        options: Options,
        context: Context,
        pace: Pace = Pace.POISSON,
    ) -> None:
        self._parameters, self._options, self._context = parameters, options, context
        rng, jitter = np.random.default_rng(context.seed), parameters.jitter
        sounds = partial(Sounds, jitter=jitter, context=context, rng=rng, fitter=Fitter(context))
        self._sounds = sounds(options.stimulus, parameters.stimulus_rate_hz, pace=pace)
        self._controls = sounds(
            options.stimulus, parameters.stimulus_rate_hz, pace=pace, event_prefix=_CONTROL_PREFIX
        )
        self._clicks, self._open_clicks, self._clamped_clicks = (
            sounds(Stimulus.CLICK, rate_hz, event_prefix=prefix)
            for rate_hz, prefix in (
                (parameters.closing_click_rate_hz, "closing "),
                (parameters.microphonic_rate_hz, "microphonic "),
                (parameters.microphonic_rate_hz, CLAMPED_PREFIX),
            )
        )
        is_click = options.stimulus is Stimulus.CLICK
        targets = targets_of(
            options.ear, [None] if is_click else options.frequencies_hz, options.bone
        )
        self._search = AudiogramSearch(
            {target: self._sounds.range_db(target) for target in targets},
            replace(
                aims_of(options, context),
                normal_db=dict([(None, parameters.normal_db), *parameters.normal_by_hz_db.items()]),
                at_once=None if options.together else 1,
            ),
            labellings_of(partial(labelling_for, options.stimulus.value, Scale.NHL), context),
            self._sounds.fits,
            {target: self._sounds.range_db(target) for target in spare_of(targets, context)},
        )
        if options.carry_on:
            self._search.carry_on_from(context.earlier, protocol_id)
        self._recorder = BrainstemRecorder(parameters, context, self._sounds)
        longest_s = min(parameters.longest_sound_s, 60 * options.longest_min)
        self._has_tube = context.transducer is Transducer.INSERT
        self._loop = ThresholdLoop(
            self._search, self._recorder, longest_s, self._control if self._has_tube else None
        )
        self._microphonics: dict[Ear, Microphonic] = {}
        self._has_failed: dict[Probe, bool] = {}
        """For each control run that was ordered."""
        self._silent_to_clicks: set[Ear] = set()
        self._undermasked: dict[str, bool] = {}
        """By the event of such clicks, whether the other ear was thought to hear them."""
        self._warnings = list(self._recorder.detector.warnings)

    def run(self) -> Generator[Block, Evidence, None]:
        share = 1 - _CLOSING_SHARE * self._options.closing_clicks
        while True:
            yield from self._loop.run(share, until=self._silent_ear)
            if not self._loop.has_time:
                break
            if ear := self._silent_ear():
                yield from self._check_microphonic(ear, share)
                continue
            # The guards may yet withdraw a verdict, and there is still time to make that good.
            self._recorder.detector.review()
            self._loop.observe()
            if not self._search.probes():
                break
        if self._options.closing_clicks:
            while not self._loop.ended and (ear := self._silent_ear()):
                yield from self._check_microphonic(ear, share)
            yield from self._play_closing_clicks()
            if self._loop.was_steered:  # An order during the clicks may have left work to do.
                yield from self._loop.run()

    def findings(self, played: str) -> Findings:
        self._recorder.detector.finish()
        self._loop.observe()
        self._heed_controls()
        audiogram = self._search.audiogram()
        ears = self._options.ear.sides
        silent = list(filter(self._seems_silent, ears))
        neuropathic = [ear for ear in silent if self._has_microphonic_alone(ear)]
        in_doubt = [
            ear for ear in silent if self._microphonics.get(ear) is not Microphonic.NOT_SEEN
        ]
        unknown = {"estimated_db_hl": None, "interval_db_hl": None}
        traces = self._recorder.traces(audiogram.discounted)
        thresholds = tuple(
            each.model_copy(update=unknown) if each.ear in neuropathic else each
            for each in audiogram.thresholds
        )
        warnings = [*self._warnings, *trace_warnings(list(filter(self._is_unexplained, traces)))]
        warnings += [
            say("abr.closing_clicks", ear=each.condition.ear)
            for each in traces
            if (heard := self._undermasked.get(each.condition.event)) is not None
            and (heard or each.reading.response is Response.PRESENT)
        ]
        audiogram = replace(audiogram, thresholds=thresholds)
        found = findings(traces, audiogram, self._parameters, self._context, played, warnings)
        found = as_pooled(found, played, self._parameters.false_detection_rate)
        return self._loop.concluded(with_hearing(found, ears, neuropathic, in_doubt))

    def _control(self, probe: Probe) -> Block:
        self._has_failed.setdefault(probe, False)
        self._heed_controls()
        return self._recorder.block((probe,), self._controls)

    def _heed_controls(self) -> None:
        """What answers when the sound cannot reach the ear says nothing of that ear."""
        for probe in [each for each, has_failed in self._has_failed.items() if not has_failed]:
            seen = self._recorder.glimpse(self._controls.condition(probe))
            if seen.response is Response.PRESENT:
                self._has_failed[probe] = True
                self._search.withdraw(probe.target)
                note, target = say("thresholds.stays_when_clamped"), probe.target.in_words
                self._warnings.insert(0, say("note_on", note=note, targets=target))

    def _is_unheard(self, ear: Ear) -> bool:
        own = (each for target, each in self._search.states.items() if target.ear is ear)
        return all(each.found.heard_db is None for each in own)

    def _chances_of_hearing(self, ear: Ear) -> list[float]:
        """For each sound tried by air, the chance that a fairly loud level gives a response."""
        return [
            each.chance_under(min(_SILENT_TO_DB, each.levels.all_db[-1] - 5))
            for target, each in self._search.states.items()
            if target.ear is ear and target == target.by_air and each.trials
        ]

    def _seems_silent(self, ear: Ear) -> bool:
        chances = self._chances_of_hearing(ear)
        return self._is_unheard(ear) and min(chances, default=1) < 0.15 and max(chances) < 0.5

    def _has_microphonic_alone(self, ear: Ear) -> bool:
        """A steep or severe loss may have a microphonic too, but then a brainstem response."""
        silent_hz = [
            target.frequency_hz or 0.0
            for target, each in self._search.states.items()
            if target.ear is ear and target == target.by_air and each.is_silent
        ]
        everywhere = min(silent_hz, default=_MIDDLE_HZ) < _MIDDLE_HZ <= max(silent_hz, default=0.0)
        alone = everywhere or ear in self._silent_to_clicks
        return alone and self._microphonics.get(ear) is Microphonic.PRESENT

    def _silent_ear(self) -> Ear | None:
        ears = (ear for ear in self._options.ear.sides if ear not in self._microphonics)
        return next(filter(self._seems_silent, ears), None)

    def _is_unexplained(self, trace: Trace) -> bool:
        """A microphonic that the clamp has settled needs no warning to try the clamp."""
        settled = self._microphonics.get(trace.condition.ear or Ear.BOTH, Microphonic.UNSETTLED)
        return settled is Microphonic.UNSETTLED or trace.reading.response is Response.PRESENT

    def _check_microphonic(self, ear: Ear, share: float) -> Generator[Block, Evidence, None]:
        probe = self._click_probe(ear, self._parameters.microphonic_click_db, self._open_clicks)
        progress = self._search.progress()
        progress = progress.model_copy(update={"fraction": share * progress.fraction})
        full_band = band_edge(self._context.streams[Modality.EEG].rate_hz)[0] == HIGH_EDGE_HZ
        check = MicrophonicCheck(self._loop, self._recorder, probe, progress, full_band)
        found = yield from check.run(
            self._open_clicks, self._clamped_clicks if self._has_tube else None
        )
        self._microphonics[ear] = found
        if found is Microphonic.PRESENT:
            if self._recorder.rules_out_a_large_response(self._open_clicks.condition(probe).event):
                self._silent_to_clicks.add(ear)
            self._search.leave_out_bone(ear)
            self._warnings.append(say("abr.microphonic_confirmed", ear=ear))
        elif found is Microphonic.STAYS_WHEN_CLAMPED:
            self._warnings.append(say("abr.microphonic_stays", ear=ear))

    def _play_closing_clicks(self) -> Generator[Block, Evidence, None]:
        """Loud enough to show waves I and III, so left until the patient may wake."""
        seconds, level_db = self._parameters.closing_clicks_s, self._parameters.closing_click_db
        if self._loop.ended:
            return
        tested = {each.ear for each in self._search.states if each not in self._search.skipped}
        ears = [e for e in self._options.ear.sides if e in tested and e not in self._microphonics]
        hearing = hearing_of(self._search.audiogram().thresholds, Ear.BOTH.sides)
        # What crosses to a normal ear from another adds little to that one's own response.
        both_hear = all(each.type is LossType.NORMAL for each in hearing)
        probes = [self._click_probe(ear, level_db, self._clicks, not both_hear) for ear in ears]
        turns = [tuple(probes)] if both_hear else [(each,) for each in probes]
        finished = self._search.progress()
        for number, playing in enumerate(each for each in turns for _ in range(seconds)):
            left = 1 - number / seconds / len(turns)
            progress = finished.model_copy(update={"fraction": 1 - _CLOSING_SHARE * left})
            block = self._recorder.block(playing, self._clicks)
            yield from self._loop.play(replace(block, progress=progress))
            if self._loop.ended:
                return

    def _click_probe(self, ear: Ear, wanted_db: float, clicks: Sounds, mask: bool = True) -> Probe:
        target = Target(ear)
        level_db = float(int(min(wanted_db, self._options.highest_db, clicks.range_db(target)[1])))
        while level_db > _SILENT_TO_DB and not clicks.fits((Probe(target, level_db),)):
            level_db -= 5
        probe = Probe(target, level_db)
        thresholds = self._search.audiogram().thresholds
        other = [e for e in thresholds if e.ear is ear.other and e.conduction is Conduction.AIR]
        crossing = Crossing(crosses_from_db(self._context.transducer), _best_hearing(other))
        if not mask or not crossing.is_possible(level_db):
            return probe
        masked = crossing.masked(probe, clicks.fits)
        if (masked.masker_db or 0.0) < crossing.masker_db(level_db):
            self._undermasked[clicks.condition(masked).event] = crossing.other.unheard_db is None
        return masked


def _best_hearing(thresholds: Sequence[Threshold]) -> Bracket:
    """A click is heard wherever the ear hears best."""
    best = min(thresholds, key=lambda each: each.level_db, default=None)
    if best is None:
        return Bracket()
    return (
        Bracket(unheard_db=best.level_db) if best.bound is Bound.ABOVE else Bracket(best.level_db)
    )
