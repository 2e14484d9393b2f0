"""produce.py BROKERS TOPIC CODEC FILE...: sends each line with librdkafka, keyed by its document id."""

import sys

from confluent_kafka import Producer

brokers, topic, codec, *files = sys.argv[1:]
producer = Producer(
    {"bootstrap.servers": brokers, "enable.idempotence": True, "compression.type": codec, "linger.ms": 50}
)
failures = []
sent = 0
for path in files:
    with open(path, "rb") as file:
        for line in filter(bytes.strip, file):
            key = line.rpartition(b'"documentId":"')[2].partition(b'"')[0][:64].lower()
            producer.produce(
                topic, line.rstrip(b"\n"), key, on_delivery=lambda error, _: error and failures.append(error)
            )
            sent += 1
            if sent % 2000 == 0:
                producer.flush(120)
if producer.flush(120) or failures:
    sys.exit(f"not delivered: {failures[:1]}")
print(sent)
