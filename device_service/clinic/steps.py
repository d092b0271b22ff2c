"""The programme's steps in English."""

from device_service.records.patients import RiskFactor
from device_service.records.standing import Ground, Standing, Step

_TEXTS = {
    Step.SCREEN: "Screen {ears}.",
    Step.RESCREEN: "Screen {ears} again.",
    Step.OUTPATIENT_RESCREEN: "No more screens before discharge: book an outpatient rescreen.",
    Step.RISK_FOLLOW_UP: "Book a hearing test for the risk factors.",
    Step.DONE: "Both ears passed. No further screen is needed.",
    Step.DECLINED: "The screen was declined. Tell the family that they may ask for it later.",
    Step.CLOSED: "The programme no longer follows this patient.",
    Step.RETEST: "The diagnosis is not complete. Book another diagnostic test.",
    Step.MONITOR: "Book a hearing test to monitor this child.",
    Step.MEDICAL: "Refer to a doctor for the ears, then test hearing again.",
    Step.INTERVENTION: "Refer for hearing aids or an implant assessment, and early support.",
    Step.DISCHARGED: "An audiologist found that both ears hear. No further test is needed.",
    Step.IN_INTERVENTION: "Intervention has begun. Nothing more is due here.",
}
_CONCLUDE = "An audiologist must review it and sign a conclusion."
_GROUNDS = {
    Ground.ABNORMAL_TEST: f"A diagnostic test was not normal. {_CONCLUDE}",
    Ground.UNFINISHED_TEST: f"A diagnostic test gave no clear answer. {_CONCLUDE}",
    Ground.AWAITING_CONCLUSION: f"A diagnostic test followed the refer. {_CONCLUDE}",
    Ground.REFER: "Refer to audiology. Do not screen again.",
    Ground.CANNOT_BE_SCREENED: "An ear cannot be screened. Refer to audiology.",
    Ground.INCOMPLETE_SCREENS: "Several screens could not be completed. Refer to audiology.",
}


def in_english(standing: Standing) -> str:
    ears = f"the {standing.ears[0]} ear" if len(standing.ears) == 1 else "both ears"
    sentences = [_GROUNDS[standing.reason] if standing.reason else _TEXTS[standing.step]]
    if standing.risks:
        risks = ", ".join(f"{_name(each.risk)} by {each.due_on}" for each in standing.risks)
        sentences.append(f"To follow up: {risks}.")
    if standing.cmv_test_by:
        sentences.append(f"Ask for a CMV test by {standing.cmv_test_by}.")
    return " ".join(sentences).format(ears=ears)


def _name(risk: RiskFactor) -> str:
    return {RiskFactor.ECMO: "ECMO", RiskFactor.OTHER: "another risk"}.get(
        risk, risk.replace("_", " ")
    )
