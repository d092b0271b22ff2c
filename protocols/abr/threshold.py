"""Brainstem thresholds: several frequencies in both ears at once, on random timing."""

from dataclasses import replace

from protocols.abr.inputs import EEG_NEED
from protocols.abr.microphonic import LONGEST_CHECK_S
from protocols.abr.sides import MASTOID_CHANNELS
from protocols.abr.threshold_findings import analyze
from protocols.abr.threshold_run import BrainstemTest
from protocols.abr.threshold_settings import Options, Parameters
from protocols.plan import Context, Method, Needs, Plan, Restlessness
from protocols.terms import Transducer
from protocols.thresholds.choices import Bone
from protocols.words import say

PROTOCOL_ID = "abr-threshold"


def needs(parameters: Parameters, options: Options) -> Needs:
    by_bone = options.bone is not Bone.OFF
    search_s = min(parameters.longest_sound_s, 60 * options.longest_min)
    return Needs(
        streams=(replace(EEG_NEED, preferred_channels=MASTOID_CHANNELS) if by_bone else EEG_NEED,),
        longest_s=search_s + 2 * (LONGEST_CHECK_S + parameters.closing_clicks_s + 1),
        restlessness=Restlessness((100.0, 1500.0), parameters.restless_uv),
        further_transducers=(Transducer.BONE,) * by_bone,
        spare_transducers=(Transducer.BONE,) * (not by_bone),
    )


def plan(parameters: Parameters, options: Options, context: Context) -> Plan:
    test = BrainstemTest(PROTOCOL_ID, parameters, options, context)
    yield from test.run()
    rate_hz = parameters.stimulus_rate_hz
    return test.findings(say("abr.threshold_played", sound=options.stimulus, rate_hz=rate_hz))


METHOD = Method(Parameters, Options, needs, plan, analyze)
