import json

from device_service.clinic.programme import standing
from device_service.outbox.sending import send_due
from device_service.outbox.transport import deliver
from device_service.records.outbox import OPEN
from device_service.reports.fhir import fhir_bundle
from device_service.reports.message import message_of_test, message_of_visit
from tests.outbox.receivers import fhir_value

STEP_CODES = ("next-step", "next-step-due")


def send(records, deliver=deliver):
    """Rounds, until one leaves nothing new to look at. Gives the items that are still open."""
    send_due(records, deliver=deliver, standing_of=standing)
    while records.database.value("SELECT 1 FROM changed"):
        send_due(records, deliver=deliver, standing_of=standing)
    return records.outbox.where(OPEN)


def edit(records, patient, **changes):
    details = records.patients.get(patient.id).details
    return records.update_patient(patient.id, type(details)(**dict(details) | changes), "Nurse")


def our_charts(records):
    """From the records alone, without the outbox or its ledger."""
    charts = {}
    for patient in records.patients.all():
        missed = [each for each in records.visits.of_patient(patient.id) if each.not_performed]
        messages = [message_of_visit(each, patient, False) for each in missed]
        messages += [
            message_of_test(records.dossier(t.id)) for t in records.tests.of_patient(patient.id)
        ]
        for message in messages:
            _, *entries, _ = json.loads(fhir_bundle([message]))["entry"]
            found = {
                e["resource"]["code"]["coding"][0]["code"]: fhir_value(e["resource"])
                for e in entries
            }
            chart = charts.setdefault(patient.record_number or patient.id, {})
            chart[message.id] = {code: value for code, value in found.items() if value}
    return charts


def results_in(receiver):
    """Its charts, less the next steps, which each result keeps from its own day."""
    return {
        number: {
            result: {code: value for code, value in values.items() if code not in STEP_CODES}
            for result, values in chart.items()
        }
        for number, chart in receiver.charts().items()
    }
