"""All that fixes how a plan behaves, kept in the journal so that the test can be run again."""

import base64
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import JsonValue

from device_service.engine.request import Request
from device_service.files import read_bytes
from device_service.recordings.journal import Header, Notes
from device_service.rig.calibration import Calibration
from device_service.rig.limiter import Limiter
from device_service.rig.mixer import Mixer
from device_service.rig.ports import Rig
from protocols.ages import age_for_norms, correct_for_prematurity
from protocols.catalogue import Protocol
from protocols.evidence import Ending
from protocols.figures import Frozen
from protocols.plan import Context, Needs, Settings
from protocols.results import Findings, Result

SITE_FILE_LIMIT_BYTES = 8_000_000
_EARLIER_RESULTS = 50


@cache
def software_version() -> str:
    return version("wavefive")


def read_site_files(needs: Needs, folder: Path | None) -> dict[str, bytes]:
    paths = {name: folder / name for name in needs.site_files} if folder else {}
    return {
        name: read_bytes(path, SITE_FILE_LIMIT_BYTES)
        for name, path in paths.items()
        if path.is_file()
    }


class Setup(Frozen):
    protocol_hash: str
    software_version: str
    options: dict[str, JsonValue]
    seed: int
    calibration: Calibration
    loud_confirmed: bool
    earlier: tuple[Result, ...]
    site_files_base64: dict[str, str]
    further_calibrations: tuple[Calibration, ...] = ()


def make_header(request: Request, protocol: Protocol, options: Settings, rig: Rig) -> Header:
    site_files = read_site_files(protocol.needs(options), request.site_folder)
    earlier = [each for each in request.earlier if each.simulated == rig.simulated]
    setup = Setup(
        protocol_hash=protocol.hash,
        software_version=software_version(),
        options=options.model_dump(mode="json"),
        seed=request.seed,
        calibration=rig.calibration,
        further_calibrations=rig.further_calibrations,
        loud_confirmed=request.loud_confirmed,
        earlier=tuple(
            each.model_copy(update={"figures": (), "tables": (), "messages": ()})
            for each in earlier[:_EARLIER_RESULTS]
        ),
        site_files_base64={name: base64.b64encode(d).decode() for name, d in site_files.items()},
    )
    return Header(
        test_id=request.test_id,
        protocol=protocol.id,
        simulated=rig.simulated,
        streams={modality: each.source.stream for modality, each in rig.inputs.items()},
        age_days=request.age_days,
        corrected_age_days=correct_for_prematurity(request.age_days, request.gestational_age_weeks),
        mains_hz=rig.mains_hz,
        setup=setup.model_dump(mode="json"),
    )


class Stage:
    """A plan's surroundings, built from the header alone, so live and replayed tests agree."""

    def __init__(self, protocol: Protocol, header: Header) -> None:
        self.protocol = protocol
        self.header = header
        self.setup = setup = Setup.model_validate(header.setup)
        self.options = protocol.options(setup.options)
        self.limiter = Limiter(
            setup.calibration, header.age_days, setup.loud_confirmed, setup.further_calibrations
        )
        self.mixer = Mixer(setup.calibration, self.limiter)
        self.context = Context(
            seed=setup.seed,
            age_days=age_for_norms(header.age_days, header.corrected_age_days),
            streams=header.streams,
            transducer=setup.calibration.transducer,
            mains_hz=header.mains_hz,
            earlier=setup.earlier,
            site_files={name: base64.b64decode(d) for name, d in setup.site_files_base64.items()},
            level_range=self.mixer.level_range,
            convert_level=self.mixer.convert_level,
            headroom_db=self.mixer.headroom_db,
            is_soft=self.mixer.is_soft,
            further_transducers=tuple(each.transducer for each in setup.further_calibrations),
        )

    def result(
        self, findings: Findings, notes: Notes, ending: Ending | None, duration_s: float
    ) -> Result:
        calibration = self.setup.calibration
        further = [
            f"{each.transducer} {each.id}: {each.description}"
            for each in self.setup.further_calibrations
        ]
        return Result(
            **with_warnings(findings, notes.warnings),
            test_id=self.header.test_id,
            protocol=self.protocol.id,
            simulated=self.header.simulated,
            protocol_version=self.protocol.version,
            protocol_hash=self.protocol.hash,
            software_version=software_version(),
            calibration_id=calibration.id,
            calibration="; ".join([calibration.description, *further]),
            transducer=calibration.transducer,
            seed=self.setup.seed,
            age_days=self.header.age_days,
            corrected_age_days=self.header.corrected_age_days,
            options=self.setup.options,
            duration_s=round(duration_s, 2),
            ended_by=ending.cause if ending else None,
            ended_because=ending.message if ending else None,
            quality=notes.quality,
        )


def with_warnings(findings: Findings, more: tuple[str, ...]) -> Mapping[str, Any]:
    """The fields of `findings`, with further warnings and none repeated."""
    return {**dict(findings), "warnings": tuple(dict.fromkeys(findings.warnings + more))}
