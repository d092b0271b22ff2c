"""The installer's health check: exits 0 once the service answers, and 1 if it never does."""

import argparse
import os
import socket
import sys
import time

import httpx

WAIT_S = 120


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def is_running(process_id: int) -> bool:
    try:
        os.kill(process_id, 0)
    except ProcessLookupError:
        return False
    return True


def answers(url: str) -> bool:
    try:
        # A site's certificate names the device, not the loopback address that is asked here.
        return httpx.get(f"{url}/api/v1/health", verify=False, trust_env=False).status_code == 200
    except httpx.TransportError:
        return False


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("url", nargs="?")
    parser.add_argument("--process", type=int, help="give up if this process ends")
    parser.add_argument("--free-port", action="store_true", help="print an unused port instead")
    arguments = parser.parse_args()
    if arguments.free_port:
        print(free_port())
        return 0
    deadline = time.monotonic() + WAIT_S
    while time.monotonic() < deadline and (not arguments.process or is_running(arguments.process)):
        if answers(arguments.url):
            return 0
        time.sleep(0.2)
    return 1


if __name__ == "__main__":
    sys.exit(main())
