"""The admissions feed's settings and state."""

import threading
from weakref import WeakKeyDictionary

from fastapi import APIRouter

from device_service.api.access import Admin
from device_service.api.service import Service, Serving, worker
from device_service.worklists.admissions.feed import Feed, FeedView
from device_service.worklists.admissions.settings import FeedSettings

_FEEDS: WeakKeyDictionary[Service, Feed] = WeakKeyDictionary()


def feed_of(service: Service) -> Feed:
    return _FEEDS.setdefault(service, Feed(service.records))


def keep_listening(service: Service, stopping: threading.Event) -> None:
    feed_of(service).run(stopping)


router = APIRouter(prefix="/admissions", lifespan=worker(keep_listening))


@router.get("")
def get_admissions_feed(service: Serving, _: Admin) -> FeedView:
    """The HL7 ADT listener: its settings, whether it is listening, and what it has refused."""
    return feed_of(service).view()


@router.put("")
def put_admissions_feed(service: Serving, actor: Admin, settings: FeedSettings) -> FeedView:
    """Replaces every setting, at once. Those on which the feed cannot listen are refused."""
    feed_of(service).configure(settings, actor.name)
    return feed_of(service).view()
