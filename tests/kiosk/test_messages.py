"""The message files are whole, and in step with the kiosk and the API."""

import json
import re

import pytest

from device_service.api.device import NoticeCode
from device_service.commissioning.steps import Purpose
from device_service.records.patients import Closure, Consent, Likeness, RiskFactor, Sex
from device_service.records.standing import Caution, Ground, Step
from device_service.records.visits import NotPerformed, Setting
from device_service.rig.calibration_store import Flaw
from device_service.rig.electrodes import Contact, Problem
from protocols.catalogue import all_protocols
from protocols.terms import Cause, Degree, LossType, Outcome, Response, Task, Transducer
from protocols.thresholds.choices import Bone
from tests.kiosk.helpers import ROOT

KIOSK = ROOT / "ui_kiosk"


def entries(pattern):
    paths = sorted((KIOSK / "messages").glob(pattern))
    return [each for path in paths for each in json.loads(path.read_text("utf-8")).items()]


ENGLISH, SPANISH, GLOSSARY = (dict(entries(each)) for each in ("en/*", "es/*", "es.glossary.json"))
SOURCE = "\n".join(path.read_text("utf-8") for path in KIOSK.rglob("*.js"))
ENTERED = {"risk": RiskFactor, "closure": Closure, "not_performed": NotPerformed, "sex": Sex}
ENTERED |= {"consent": Consent, "setting": Setting}
SHOWN = {"cause": Cause, "advice": Cause, "step": Step, "next": Step, "caution": Caution}
SHOWN |= {"ground": Ground}
SHOWN |= {"state": [*Outcome, *Response], "problem": Problem, "contact": Contact, "flaw": Flaw}
SHOWN |= {"notice": NoticeCode, "purpose": Purpose, "likeness": Likeness, "transducer": Transducer}
SHOWN |= {"degree": Degree, "loss": LossType, "task": Task, "task_how": Task, "option.bone": Bone}


def test_both_languages_have_the_same_keys_and_blanks():
    def blanks(messages):
        return {key: set(re.findall(r"\{\w+\}", text)) for key, text in messages.items()}

    assert blanks(ENGLISH) == blanks(SPANISH)
    assert len(entries("en/*")) == len(entries("es/*")) == len(ENGLISH)
    assert all([*ENGLISH.values(), *SPANISH.values()])
    assert all(key.count("#") == text.count("#") for key, text in GLOSSARY.items())


def test_every_message_that_the_kiosk_names_exists():
    named = set(re.findall(r'\bt\(\s*"([^"]+)"', SOURCE))
    assert len(named) > 200
    assert named <= ENGLISH.keys()


@pytest.mark.parametrize("group", [*ENTERED, *SHOWN])
def test_every_code_of_the_api_has_words(group):
    assert {f"{group}.{code}" for code in (ENTERED | SHOWN)[group]} <= ENGLISH.keys()


def test_the_forms_offer_every_code():
    assert [code for codes in ENTERED.values() for code in codes if f'"{code}"' not in SOURCE] == []


def test_the_kiosk_knows_no_protocol_by_its_id():
    assert [each.id for each in all_protocols() if f'"{each.id}"' in SOURCE] == []
