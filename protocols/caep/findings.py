"""What both cortical protocols say, and how they read files."""

from collections import Counter
from collections.abc import Iterable, Sequence

from protocols.caep.detector import EEG_NEED, CaepDetector
from protocols.caep.measures import Measured
from protocols.caep.montage import shows_named_peaks
from protocols.caep.settings import Rule
from protocols.caep.sweeps import HIGH_PASS_HZ, LOW_PASS_HZ
from protocols.detection.signal_checks import Fault
from protocols.evidence import Continuous, Recording
from protocols.plan import Context
from protocols.summaries.sounds import responses_summary
from protocols.terms import Modality, Response, Timing, WavefiveError
from protocols.words import commas, joined, say, term


def read(recordings: Sequence[Recording], rule: Rule, context: Context) -> CaepDetector:
    """Several files form one test, so they must share a montage."""
    detector = None
    for recording in recordings:
        if not isinstance(recording, Continuous) or recording.stream.modality is not Modality.EEG:
            raise WavefiveError(
                f"{recording.name} holds no continuous EEG, which a cortical test needs; "
                "choose another file or protocol."
            )
        stream = recording.stream
        if stream.rate_hz < EEG_NEED.minimum_rate_hz * 0.99:
            raise WavefiveError(
                f"{recording.name} is sampled at {stream.rate_hz:g} Hz; record at "
                f"{EEG_NEED.minimum_rate_hz:g} Hz or more."
            )
        if not recording.conditions:
            raise WavefiveError(f"{recording.name} has no events; name them with --event.")
        detector = detector or CaepDetector(stream, context.age_days, rule)
        if stream.names != detector.names[: detector.electrodes]:
            raise WavefiveError(
                f"{recording.name} has other channels than the first file; use --channel or --each."
            )
        detector.begin_file(stream)
        for condition in recording.conditions:
            detector.tally(condition)
        for chunk in recording.chunks():
            detector.feed(chunk)
    assert detector is not None
    detector.conclude()
    return detector


def count_summary(measured: Sequence[Measured]) -> str:
    counts = Counter(each.result.response for each in measured)
    said = commas(
        say("caep.response_count", response=each, count=counts[each])
        for each in Response
        if counts[each]
    )
    if not said:
        return say("nothing_recorded")
    counted = say("caep.counts", count=len(measured), responses=said)
    return joined([counted, *responses_summary(each.result for each in measured)])


def rule_text(detector: CaepDetector, rule: Rule) -> str:
    group = detector.group
    provisional = "" if group.checked else say("caep.provisional", group=term(group.name))
    return say(
        "caep.method",
        low_hz=HIGH_PASS_HZ,
        high_hz=LOW_PASS_HZ,
        reject_uv=group.reject_uv,
        from_ms=group.response_ms[0],
        to_ms=group.response_ms[1],
        false_rate=rule.false_detection_rate,
        smallest_uv=group.smallest_response_uv,
        miss_rate=rule.miss_rate,
        noise_uv=group.absent_noise_uv,
        provisional=provisional,
    )


def listed(text: str, labels: Iterable[str]) -> list[str]:
    """One warning for all that it concerns, or none."""
    names = commas(dict.fromkeys(labels))
    return [say("note_on", note=text, targets=names)] if names else []


def signal_warnings(
    detector: CaepDetector, measured: Sequence[Measured], context: Context
) -> list[str]:
    tallies = detector.tallies.values()
    offered = sum(each.offered for each in tallies)
    counts = sum(each.counts for each in tallies)
    names = detector.names[: detector.electrodes]
    faults = [detector.signal.fault_of(number) for number in range(len(names))]
    present = [each for each in measured if each.result.response is Response.PRESENT]
    vouched = {(each.channel, Fault.TOO_SMALL) for each in present}
    warnings = [
        say("about", what=name, text=fault.message)
        for name, fault in zip(names, faults, strict=True)
        if fault and (name, fault) not in vouched
    ]
    warnings += listed(
        say("caep.mostly_rejected"),
        (
            name
            for number, name in enumerate(names)
            if not (isinstance(counts, int) or faults[number])
            and 2 * counts[number] < sum(each.offered for each in tallies if each.channels[number])
        ),
    )
    warnings += listed(
        say("caep.rhythm"),
        (each.condition.event for each in tallies if each.is_rhythm),
    )
    warnings += listed(
        say("caep.no_peaks"),
        (each.channel for each in present if not shows_named_peaks(each.channel)),
    )
    stream = context.streams[Modality.EEG]
    if stream.timing is Timing.SOFTWARE and any(each.result.peaks_ms for each in present):
        warnings.append(say("caep.software_timing"))
    if context.age_days is None and offered:
        warnings.append(say("caep.age_unknown"))
    if any(each.result.response is Response.ABSENT for each in measured):
        warnings.append(say("caep.sleep"))
        if detector.group.name == "infant":
            warnings.append(say("caep.baby"))
    return warnings
