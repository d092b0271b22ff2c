"""Keeps the listener in step with the settings."""

import threading
import time
from datetime import datetime

from pydantic import Field

from device_service.records.store import Records
from device_service.worklists.admissions.events import Effect
from device_service.worklists.admissions.listener import Listener
from device_service.worklists.admissions.receiving import Receiver
from device_service.worklists.admissions.settings import FeedSettings
from protocols.figures import Frozen
from protocols.terms import WavefiveError

_RETRY_EVERY_S = 15.0
_SUMMARY_EVERY_S = 3600.0
_REFUSALS_SHOWN = 20


class FeedRefusal(Frozen):
    at: str
    detail: str
    patient_id: str | None = Field(description="The patient on file whom it concerns, if any.")


class FeedView(Frozen):
    settings: FeedSettings
    listening_port: int | None = Field(description="Null while the feed is not listening.")
    problem: str | None = Field(description="Why it is not listening, though enabled.")
    connections: int
    last_message_at: datetime | None
    counts: dict[Effect, int] = Field(description="Since the service started.")
    refusals: list[FeedRefusal] = Field(description="The latest, newest first.")


class Feed:
    def __init__(self, records: Records) -> None:
        self._records = records
        self._receiver = Receiver(records)
        self._lock = threading.Lock()
        self._listener: Listener | None = None
        self._problem: str | None = None

    def run(self, stopping: threading.Event) -> None:
        """Keeps trying, since the network may come up after the service."""
        summarised_at_s = time.monotonic()
        try:
            while not stopping.is_set():
                with self._lock:
                    self._resume()
                if time.monotonic() - summarised_at_s > _SUMMARY_EVERY_S:
                    summarised_at_s = time.monotonic()
                    self._receiver.summarise()
                stopping.wait(_RETRY_EVERY_S)
        finally:
            with self._lock:
                self._stop()

    def configure(self, settings: FeedSettings, actor: str) -> None:
        """Settings on which the feed cannot listen are refused, and the old ones go on."""
        with self._lock:
            self._stop()
            try:
                self._listener = Listener(settings, self._receiver) if settings.enabled else None
                with self._records.transaction():
                    self._records.settings.put(settings)
                    detail = f"{settings.host} port {settings.port}" if settings.enabled else "off"
                    self._records.audit.record(actor, "admissions.configure", detail=detail)
            except WavefiveError:
                self._stop()
                raise
            finally:
                self._resume()

    def view(self) -> FeedView:
        listener, receiver = self._listener, self._receiver
        return FeedView(
            settings=self._records.settings.get(FeedSettings),
            listening_port=listener.port if listener else None,
            problem=self._problem,
            connections=listener.connections if listener else 0,
            last_message_at=receiver.last_message_at,
            counts={effect: receiver.counts[effect] for effect in Effect},
            refusals=[
                FeedRefusal(
                    at=entry.at,
                    detail=entry.detail,
                    patient_id=entry.subject
                    if self._records.patients.find(entry.subject)
                    else None,
                )
                for entry in receiver.latest_refusals(_REFUSALS_SHOWN)
            ],
        )

    def _resume(self) -> None:
        settings = self._records.settings.get(FeedSettings)
        try:
            if settings.enabled and self._listener is None:
                self._listener = Listener(settings, self._receiver)
            self._problem = None
        except WavefiveError as error:
            if self._problem != str(error):
                self._receiver.note_refusal(str(error))
            self._problem = str(error)

    def _stop(self) -> None:
        if self._listener:
            self._listener.close()
            self._listener = None
            self._receiver.summarise()
