"""`ray start` for a test: on loopback, small, and on ports that are free.

Ray's command will not add a node to a cluster that keeps to loopback. So a worker's options are
read by Ray's own parser, and its node is started as `ray.cluster_utils.Cluster` starts one.
"""

import os
import signal
import sys
from pathlib import Path

assert os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == "0"
command, *given = (word.replace("0.0.0.0", "127.0.0.1") for word in sys.argv[1:])
assert command == "start"
SMALL = {"object_store_memory": 80_000_000, "min_worker_port": 0, "max_worker_port": 0}

if "--head" in given:
    options = SMALL | {
        "dashboard_agent_listen_port": 0,
        "ray_client_server_port": os.environ["CLIENT_PORT"],
    }
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    ray = str(Path(sys.executable).with_name("ray"))
    os.execv(ray, [ray, "start", "--num-cpus=1", *given, *flags])

from ray._private.node import Node  # noqa: E402
from ray._private.parameter import RayParams  # noqa: E402
from ray.scripts.scripts import start  # noqa: E402

asked = start.make_context("start", given).params
assert asked["block"]
cores = asked["num_cpus"] or 1
Node(RayParams(gcs_address=asked["address"], num_cpus=cores, node_manager_port=0, **SMALL))
signal.pause()
