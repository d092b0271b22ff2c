"""Estimates an audiogram so that, whenever the patient wakes, the most useful facts are in."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache

from pydantic import JsonValue

from protocols.plan import Progress, Track
from protocols.results import Result
from protocols.terms import Bound, Conduction, Ear, Scale
from protocols.thresholds.aims import Aims, Fits
from protocols.thresholds.audiogram import Audiogram, Labelling
from protocols.thresholds.carrying import read_notes, write_notes
from protocols.thresholds.estimates import estimated_audiogram, interval_so_far
from protocols.thresholds.forecast import remaining_s
from protocols.thresholds.maskers import ordered_probe
from protocols.thresholds.next_level import SearchStage, TargetState
from protocols.thresholds.standing import Standing
from protocols.thresholds.trials import Observation, Probe, Target
from protocols.thresholds.turns import Turns
from protocols.words import say


class AudiogramSearch:
    def __init__(
        self,
        ranges_db: Mapping[Target, tuple[float, float]],
        aims: Aims,
        labellings: Mapping[Conduction, Labelling],
        fits: Fits = lambda probes: True,
        spare_db: Mapping[Target, tuple[float, float]] | None = None,
    ) -> None:
        """`ranges_db` holds each target's `Context.level_range`.

        A bone target beside an air target is tested only if air turns out to be raised. Where one
        ear is asked for, the other may be tested too, to settle which of them answers. The
        targets of `spare_db` are tested only if they are asked for.
        """
        fits = cache(fits)
        self._standing = Standing(ranges_db, aims, labellings, fits, spare_db or {})
        self._fits = fits
        self._turns = Turns(self._standing, aims, fits)
        self._labellings = labellings
        self._progress: Progress | None = None
        self._warnings: tuple[str, ...] = ()
        self._intervals: tuple[object, Mapping[Target, tuple[float, float] | None]] = None, {}
        """With the states that they were read from."""

    @property
    def trials(self) -> dict[Probe, Observation]:
        return self._standing.all_trials

    @property
    def open_probes(self) -> tuple[Probe, ...]:
        carried = self._standing.carried
        return tuple(p for p, seen in self.trials.items() if not seen.closed and p not in carried)

    @property
    def states(self) -> dict[Target, TargetState]:
        """Of the targets that are wanted, as things stand."""
        return self._standing.states

    @property
    def scale(self) -> Scale:
        return self._labellings[Conduction.AIR].scale

    @property
    def orderable_db(self) -> Mapping[Target, tuple[float, float]]:
        """The lowest and highest level at which each target may be ordered."""
        return self._standing.orderable_db

    @property
    def skipped(self) -> Sequence[Target]:
        return self._standing.skipped

    def ask_for(self, target: Target) -> None:
        self._standing.ask_for(target)

    def skip(self, target: Target) -> None:
        self._standing.skip(target)

    def is_spare(self, target: Target) -> bool:
        return self._standing.is_spare(target)

    def withdraw(self, target: Target) -> None:
        """Forget what was seen of a target, and leave it out until it is asked for again."""
        self._standing.withdraw(target)

    def probe_for(self, target: Target, level_db: float | None = None) -> Probe:
        """At this level, or else at the one that the search would choose, masked as need be."""
        if level_db is None:
            return self._turns.alone(target)
        playing = (
            p for p in self._standing.playing if (p.target, p.level_db) == (target, level_db)
        )
        return next(playing, None) or ordered_probe(
            target, self.states[target], level_db, self._fits
        )

    def play(self, probes: tuple[Probe, ...]) -> None:
        """Note that these play next, in place of the search's own choice."""
        self._turns.choose_again()
        self._note_playing(probes)

    def remaining_s(self, spent_s: float) -> float | None:
        left_out = [*self.skipped, *filter(self.is_spare, self.states)]
        return remaining_s(self.states, left_out, self._standing.carried, spent_s)

    def intervals_db_hl(self) -> Mapping[Target, tuple[float, float] | None]:
        states = self.states
        if self._intervals[0] is not states:
            self._intervals = (
                states,
                {
                    target: interval_so_far(target, each, self._labellings[target.conduction])
                    for target, each in states.items()
                },
            )
        return self._intervals[1]

    def carry_on_from(self, earlier: Iterable[Result], protocol_id: str) -> None:
        """Take over the evidence of the patient's last test of this protocol, if it was stopped."""
        notes = read_notes(earlier, protocol_id, self._labellings[Conduction.AIR])
        self._warnings = (say("thresholds.nothing_to_carry_on"),)
        if notes:
            self._warnings = (say("thresholds.carried_on", test_id=notes[0]),)
            for probe, seen in notes[1].items():
                if self.is_spare(probe.target):
                    self.ask_for(probe.target)
                if probe.target in self._standing.trials:
                    self._standing.carried.add(probe)
                    self.observe(probe, replace(seen, closed=False))

    def leave_out_bone(self, ear: Ear) -> None:
        """For an ear of which bone conduction would tell nothing."""
        self._standing.leave_out_bone(ear)

    def observe(self, probe: Probe, seen: Observation) -> None:
        """Replace what is known of a probe."""
        self._standing.observe(probe, seen)

    def probes(self) -> tuple[Probe, ...]:
        """What to play now. It is empty only when every target is finished."""
        if (chosen := self._turns.next()) is not None:
            self._note_playing(chosen)
        return self._standing.playing

    def progress(self) -> Progress:
        return self._progress or self._progress_now()

    def audiogram(self) -> Audiogram:
        """The thresholds from all the evidence so far, which is honest at any moment."""
        found = estimated_audiogram(self._standing.latest_states(), self._labellings)
        discounted = found.discounted | self._standing.withdrawn
        return replace(found, warnings=self._warnings + found.warnings, discounted=discounted)

    def carry_on(self) -> JsonValue:
        """For `Findings.carry_on`: None once there is nothing left to do."""
        if all(each.finished for each in self.audiogram().thresholds) and all(
            each.wish.stage is SearchStage.DONE for each in self.states.values()
        ):
            return None
        return write_notes(self.trials, self._labellings[Conduction.AIR])

    def _note_playing(self, probes: tuple[Probe, ...]) -> None:
        self._standing.playing = probes
        for probe in probes:
            self._standing.trials[probe.target].setdefault(probe, Observation())
        self._progress = self._progress_now()

    def _progress_now(self) -> Progress:
        found = {t: each for t, each in self.states.items() if each.is_found}
        tracks = tuple(self._track(target, each) for target, each in self.states.items())
        return Progress(
            fraction=sum(each.fraction for each in tracks) / len(tracks),
            tracks=tracks,
            thresholds=estimated_audiogram(found, self._labellings).thresholds,
        )

    def _track(self, target: Target, state: TargetState) -> Track:
        playing = next((each for each in self._standing.playing if each.target == target), None)
        word, level_db = ("testing", playing.level_db) if playing else ("waiting", None)
        if state.wish.stage is SearchStage.DONE:
            measured = state.found.threshold
            word = "done"
            is_own = measured and measured[1] is not Bound.ABOVE and not state.is_in_doubt
            level_db = measured[0] if measured and is_own else None
        return Track(
            label=f"{target.ear.capitalize()} {target.sound_label}",
            ear=target.ear,
            fraction=state.wish.stage / SearchStage.DONE * bool(state.trials),
            state=word,
            level_db=level_db,
            sweeps=sum(seen.sweeps for seen in state.trials.values()),
        )
