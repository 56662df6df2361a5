"""The three things that a process of the service talks to."""

from service.settings import Settings
from service.store.blobs import Blobs
from service.store.broker import Broker
from service.store.database import Database


class Store:
    """Holds the settings, the database, the blobs and the broker. Make one in each process, after any fork."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings)
        self.blobs = Blobs(settings)
        self.broker = Broker(settings)
