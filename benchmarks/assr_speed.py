"""The share of one core that each steady-state plan takes, previews included."""

import argparse
import time

from device_service.simulator.patient import load_patient
from device_service.simulator.shortcut import Shortcut
from protocols.catalogue import find_protocol


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60.0)
    parser.add_argument("--rate-hz", type=float, default=16_000.0)
    arguments = parser.parse_args()
    for protocol in map(find_protocol, ("assr-threshold", "assr-sam")):
        options = protocol.options()
        patient, needs = load_patient("newborn-normal"), protocol.needs(options)
        shortcut = Shortcut(patient, needs, 0, rate_hz=arguments.rate_hz)
        plan = protocol.plan(options, shortcut.context)
        block, steps_s = next(plan), []
        while shortcut.elapsed_s < arguments.seconds:
            evidence, start_s = shortcut.play(block), time.process_time()
            block = plan.send(evidence)
            if block.preview:
                block.preview()
            steps_s.append(time.process_time() - start_s)
        share = sum(steps_s) / shortcut.elapsed_s
        print(f"{protocol.id}: {share:.1%} of a core; longest step {1000 * max(steps_s):.0f} ms")


if __name__ == "__main__":
    main()
