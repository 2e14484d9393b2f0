"""keep_copy.py BROKERS APP TABLE SCHEMA_FILE COPY_FILE: brings a copy up to date as docs/topics.md says, by librdkafka.

It reads the table only as far as the offsets of its final windows, and keeps the rows that expire.
"""

import io
import json
import sys
from pathlib import Path

import fastavro
from confluent_kafka import Consumer, KafkaError, TopicPartition

brokers, app, table, schema_file, copy_file = sys.argv[1:]
schema = json.loads(Path(schema_file).read_text())
consumer = Consumer(
    {
        "bootstrap.servers": brokers,
        "group.id": "copy",
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "isolation.level": "read_committed",
    }
)


def messages(topic, offsets, goals):
    """Moves `offsets` on until each has reached its goal. The last offset before a goal may be a marker."""
    consumer.assign([TopicPartition(topic, partition, offset) for partition, offset in enumerate(offsets)])
    while any(offset < goal for offset, goal in zip(offsets, goals)):
        message = consumer.poll(120)
        if message.error():
            assert message.error().code() == KafkaError._PARTITION_EOF, message.error()
            offsets[message.partition()] = message.offset()
        else:
            offsets[message.partition()] = message.offset() + 1
            yield message


windows = f"{app}._windows"
_, end = consumer.get_watermark_offsets(TopicPartition(windows, 0), timeout=60)
statuses = {message.key(): json.loads(message.value()) for message in messages(windows, [0], [end])}
final = [status["offsets"] for key, status in statuses.items() if json.loads(key)["table"] == table and status["final"]]
goals = [max(offsets) for offsets in zip(*final)]

file = Path(copy_file)
copy = json.loads(file.read_text()) if file.exists() else {"offsets": [0] * len(goals), "rows": {}}
for message in messages(f"{app}.{table}", copy["offsets"], goals):
    key = message.key().decode()
    if message.value() is not None:
        copy["rows"][key] = fastavro.schemaless_reader(io.BytesIO(message.value()[10:]), schema)
    elif dict(message.headers())["reason"] == b"retracted":
        copy["rows"].pop(key, None)
file.write_text(json.dumps(copy))
json.dump(copy["rows"], sys.stdout)
