"""Made-up diagnostic results and conclusions."""

from device_service.records.conclusions import Conclusion
from device_service.records.reviews import Signature
from protocols.results import ConditionResult, Threshold
from tests.records.helpers import file_test


def threshold(ear, level_db=20, **more):
    usual = {"frequency_hz": 2000, "scale": "nHL", "bound": "exact", "estimated_db_hl": level_db}
    return Threshold(ear=ear, level_db=level_db, **usual | more)


def condition(response, **more):
    usual = {"event": "a", "ear": "left", "stimulus": "click", "level_db": 70, "scale": "nHL"}
    return ConditionResult(response=response, **usual | more)


RESULTS = {
    "normal": {"thresholds": [threshold("right"), threshold("left")]},
    "deaf_left": {"thresholds": [threshold("right"), threshold("left", 85, bound="above")]},
    "stopped": {"thresholds": [threshold("right")], "ended_by": "stopped"},
}


def diagnose(records, baby, kind, **more):
    return file_test(records, baby, protocol="any-diagnostic", **RESULTS[kind], **more)


def conclusion(next_step, ears=("right", "left"), **more):
    """The last of the ears has a loss, unless the step is a discharge."""
    normal, loss = ("normal", "normal"), ("severe", "sensorineural")
    found = [loss if ear == ears[-1] and next_step != "discharge" else normal for ear in ears]
    each = [{"ear": e, "degree": d, "type": t} for e, (d, t) in zip(ears, found, strict=True)]
    return Conclusion(ears=each, next_step=next_step, **more)


def conclude(records, test, *arguments, **more):
    records.review(test.id, Signature(conclusion=conclusion(*arguments, **more)), "Dr Example")
