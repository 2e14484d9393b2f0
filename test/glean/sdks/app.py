"""`app.py ENDPOINT FOLDER [--opted-out]`: one session of an application that uses Glean's Python SDK, with two events."""

import sys
import time
from pathlib import Path

from glean import Configuration, Glean
from glean.metrics import CommonMetricData, EventMetricType, Lifetime

endpoint, folder, *flags = sys.argv[1:]
# With no endpoint, the SDK would send to Mozilla.
assert endpoint.startswith("http://127.0.0.1:")

Glean.initialize(
    application_id="org.example.snake",
    application_version="1.0",
    upload_enabled="--opted-out" not in flags,
    data_dir=Path(folder),
    # A process for each upload may start too slowly for the SDK's shutdown, which leaves pings for the next session.
    configuration=Configuration(server_endpoint=endpoint, allow_multiprocessing=False),
)
saved = EventMetricType(
    CommonMetricData(category="file", name="saved", send_in_pings=["events"], lifetime=Lifetime.PING, disabled=False),
    allowed_extra_keys=[],
)

Glean.handle_client_active()
saved.record()
saved.record()
# A duration is in whole seconds.
time.sleep(2)
Glean.handle_client_inactive()
Glean.shutdown()
