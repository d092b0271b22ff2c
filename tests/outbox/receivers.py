"""Receivers that others wrote, over TLS on loopback: Medplum's router and python-hl7's listener.

Each gives its charts as {record number or patient id: {result id: {code: value}}}.
"""

import asyncio
import subprocess
import threading
from collections import defaultdict
from contextlib import contextmanager, suppress
from pathlib import Path

import hl7.mllp
import httpx

from device_service.outbox.credentials import new_signing_key, public_key
from device_service.outbox.destination import Destination
from device_service.reports.fhir import OWN_PATIENTS

NUMBERS = "https://hospital.example/numbers"
SIGNING_KEY = new_signing_key()


def as_server_has(patient, **changes):
    """A hospital's own Patient for one of ours."""
    return {
        "resourceType": "Patient",
        "id": f"hospital-{patient.record_number}",
        "identifier": [{"system": NUMBERS, "value": patient.record_number}],
        "name": [{"family": patient.family_name, "given": [patient.given_name]}],
        "birthDate": patient.birth_date.isoformat(),
    } | changes


def fhir_value(observation):
    if quantity := observation.get("valueQuantity"):
        return f"{quantity.get('comparator', '')}^{quantity['value']:g}"
    if span := observation.get("valueRange"):
        return f"^{span['low']['value']:g}^-^{span['high']['value']:g}"
    if concept := observation.get("valueCodeableConcept"):
        return concept["coding"][0]["code"]
    return observation.get("valueString") or observation.get("valueDateTime", "").replace("-", "")


class Medplum:
    def __init__(self, client, certificates):
        self._client, self._certificates = client, certificates
        self.url = str(client.base_url.join("/fhir"))

    def control(self, **orders):
        return self._client.post("/control", json=orders).raise_for_status().json()

    def reset(self):
        self.control(reset=True, keys=[public_key(SIGNING_KEY, None)])
        return self

    def destination(self, **changes):
        usual = {"client_id": "ward-screener", "signing_key": SIGNING_KEY, "record_system": NUMBERS}
        return Destination(url=self.url, **self._certificates.for_destination | usual | changes)

    def all(self, kind):
        return [each for each in self.control()["resources"] if each["resourceType"] == kind]

    def charts(self):
        held = {
            f"{each['resourceType']}/{each['id']}": each for each in self.control()["resources"]
        }
        live = {k: v for k, v in held.items() if v.get("status") != "entered-in-error"}
        charts, listed = defaultdict(dict), set()
        for report in (each for each in live.values() if "result" in each):
            links = [each["reference"] for each in report["result"]]
            listed.update(links)
            assert all(live[each]["subject"] == report["subject"] for each in links)
            patient = held[report["subject"]["reference"]]
            assert patient.get("active", True)
            ids = {each.get("system", NUMBERS): each["value"] for each in patient["identifier"]}
            values = {
                live[each]["code"]["coding"][0]["code"]: fhir_value(live[each]) for each in links
            }
            chart = charts[ids.get(NUMBERS) or ids[OWN_PATIENTS]]
            chart[report["identifier"][0]["value"]] = {k: v for k, v in values.items() if v}
        assert listed == {each for each in live if each.startswith("Observation")}
        return dict(charts)


@contextmanager
def medplum_serving(certificates):
    command = ["node", Path(__file__).with_name("medplum.mjs"), certificates.folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as node:
        port = node.stdout.readline()
        assert port, "Medplum's router did not start; run `npm install`"
        address, tls = f"https://127.0.0.1:{int(port)}", certificates.context("client")
        with httpx.Client(base_url=address, verify=tls, trust_env=False, timeout=120) as client:
            yield Medplum(client, certificates)


class Hl7Listener:
    """It drops a control id that it has seen, as an interface engine does."""

    def __init__(self, certificates):
        self._certificates = certificates
        self.url = ""
        self.reset()

    def reset(self):
        self.messages, self._filed = [], {}
        self.script = []
        """The acknowledgement codes for each of the next messages; after that, AA."""
        return self

    def destination(self, **changes):
        return Destination(url=self.url, **self._certificates.for_destination | changes)

    async def serve(self, reader, writer):
        with suppress(OSError, EOFError):
            message = await reader.readmessage()
            codes = self.script.pop(0) if self.script else ["AA"]
            self.messages.append(message)
            if not {"AE", "AR", "CE", "CR"} & set(codes):
                self._filed.setdefault(message["MSH.F10"], message)
            for code in (each for each in codes if each != "stay"):
                writer.writemessage(message.create_ack(code))
                await writer.drain()
            if "stay" in codes:
                await reader.read()
        writer.transport.abort()

    def charts(self):
        lines = {}
        for message in self._filed.values():
            for segment in message:
                if str(segment[0]) == "OBR":
                    order = message["PID.F3.R1.C1"], str(segment[3]).split("^")[0]
                elif str(segment[0]) == "OBX":
                    lines[*order, str(segment[3]).split("^")[0], str(segment[4])] = segment
        charts = defaultdict(lambda: defaultdict(dict))
        for (number, filler, code, _), segment in lines.items():
            if str(segment[11]) not in "WX":
                value = str(segment[5])
                value = value.split("^")[0] if str(segment[2]) == "CWE" else value
                charts[number][filler.rpartition("-")[0]][code] = value
        return {number: dict(chart) for number, chart in charts.items()}


@contextmanager
def hl7_listening(certificates):
    listener, loop = Hl7Listener(certificates), asyncio.new_event_loop()
    tls = certificates.context("server")
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    async def close(server):
        server.close()
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})

    opening = hl7.mllp.start_hl7_server(
        listener.serve, "127.0.0.1", 0, ssl=tls, encoding="utf-8", limit=1 << 20
    )
    server = asyncio.run_coroutine_threadsafe(opening, loop).result()
    listener.url = f"mllps://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    try:
        yield listener
    finally:
        asyncio.run_coroutine_threadsafe(close(server), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
