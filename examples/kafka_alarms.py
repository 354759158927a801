"""Add change detection to a Quix Streams application. Needs the kafka extra and a broker.

Run: python examples/kafka_alarms.py HOST:PORT
"""

import random
import sys

from quixstreams import Application

from streamcp.integrations.kafka import detect_changes

if len(sys.argv) != 2:
    sys.exit(__doc__)

app = Application(
    sys.argv[1],
    consumer_group="example",
    auto_offset_reset="earliest",
    consumer_extra_config={"session.timeout.ms": 6000},  # a quicker start
)
latency, alarms = app.topic("latency"), app.topic("latency-alarms")

noise = random.Random(0)
with app.get_producer() as producer:  # stands in for your services; web-2 slows down
    for tick in range(400):
        for host in ("web-1", "web-2"):
            ms = noise.lognormvariate(3, 0.2) + 15 * (host == "web-2" and tick >= 300)
            message = latency.serialize(key=host, value={"ms": ms})
            producer.produce(latency.name, message.value, message.key)

detect_changes(app.dataframe(latency), "ms").print().to_topic(alarms)
app.run(timeout=3)  # without the timeout it runs until it is stopped
