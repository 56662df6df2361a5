import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from queue import Empty

import pytest

from service.settings import Settings
from service.store.broker import celery_app


def test_no_message_is_lost_or_doubled_between_racing_senders_and_takers(tmp_path):
    app = celery_app(Settings(data_dir=tmp_path, broker_url=None))

    def send_and_take(sender):
        taken = []
        with app.connection_for_write() as connection, connection.SimpleQueue("numbers", no_ack=True) as queue:
            for number in range(100 * sender, 100 * sender + 100):
                queue.put(number)
                with suppress(Empty):
                    taken.append(queue.get_nowait().payload)
            return taken

    with ThreadPoolExecutor(4) as threads:
        assert sorted(number for taken in threads.map(send_and_take, range(4)) for number in taken) == list(range(400))


def test_a_taker_that_has_long_found_nothing_sees_the_next_message(tmp_path):
    app = celery_app(Settings(data_dir=tmp_path, broker_url=None))
    with app.connection_for_write() as connection, connection.SimpleQueue("numbers", no_ack=True) as queue:
        queue.qsize()
        os.utime(tmp_path / "broker.sqlite", (0, 0))
        for _ in range(2):
            with pytest.raises(Empty):
                queue.get_nowait()
        queue.put(7)
        assert queue.get_nowait().payload == 7
