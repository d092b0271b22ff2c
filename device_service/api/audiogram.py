"""A patient's combined audiogram."""

from fastapi import APIRouter

from device_service.api.access import Screener
from device_service.api.service import Serving
from device_service.clinic.audiogram import CombinedAudiogram, combined_audiogram

router = APIRouter(tags=["patients"])


@router.get("/patients/{patient_id}/audiogram")
def get_audiogram(patient_id: str, service: Serving, actor: Screener) -> CombinedAudiogram:
    """The threshold that stands for each ear and sound, by air and bone, over every test."""
    audiogram = combined_audiogram(service.records, patient_id)
    service.audit_view(actor, "patient.audiogram", patient_id)
    return audiogram
