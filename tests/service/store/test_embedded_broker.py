from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from queue import Empty

from service.settings import Settings
from service.store.doorbell import celery_app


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
