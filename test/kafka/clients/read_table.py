"""read_table.py BROKERS TOPIC REGISTRY_URL|SCHEMA_JSON: a compacted topic's live values, by librdkafka and fastavro."""

import io
import json
import sys
import urllib.request
from functools import cache

import fastavro
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition
from fastavro.schema import fingerprint, to_parsing_canonical_form

brokers, topic, source = sys.argv[1:]


@cache
def registered(schema_id):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"{source}/schemas/ids/{schema_id}"
    ) as answer:
        return json.loads(json.load(answer)["schema"])


def decode(value):
    if source.startswith("http"):
        assert value[0] == 0
        return fastavro.schemaless_reader(io.BytesIO(value[5:]), registered(int.from_bytes(value[1:5], "big")))
    schema = json.loads(source)
    assert value[:10].hex() == "c301" + fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO")
    return fastavro.schemaless_reader(io.BytesIO(value[10:]), schema)


def text_of(key):
    return json.dumps(decode(key), separators=(",", ":"), ensure_ascii=False) if key[0] == 0 else key.decode()


consumer = Consumer(
    {
        "bootstrap.servers": brokers,
        "group.id": "reader",
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "check.crcs": True,
        "isolation.level": "read_committed",
    }
)
unfinished = set(consumer.list_topics(topic, timeout=60).topics[topic].partitions)
consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in unfinished])
rows = {}
while unfinished:
    message = consumer.poll(120)
    if message.error():
        assert message.error().code() == KafkaError._PARTITION_EOF, message.error()
        unfinished.discard(message.partition())
    elif message.value() is None:
        rows.pop(text_of(message.key()), None)
    else:
        rows[text_of(message.key())] = decode(message.value())
json.dump(rows, sys.stdout)
