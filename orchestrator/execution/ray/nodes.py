"""Follows the nodes of a cluster as they come and go, and checks each one."""

import logging
import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from estimators.errors import InputError
from orchestrator.execution.incomplete import Incomplete
from orchestrator.execution.ray.cluster import JOINED
from orchestrator.execution.ray.private_names import Node, session_nodes
from orchestrator.execution.ray.remote_call import outcome, remote_call
from results_store.storage import StorageError, open_storage
from results_store.version import code_digest
from workers.node_check import NodeReport, check_node, versions_for
from workers.task import Context

log = logging.getLogger("mcstudy")
#: How long to wait for an answer from the head. After a minute without one, Ray itself ends this
#: process.
HEAD_PATIENCE_SECONDS = 15.0
_CHECK_PATIENCE_SECONDS = 180.0


def living_nodes() -> list[Node]:
    try:
        if (nodes := session_nodes(HEAD_PATIENCE_SECONDS)) is not None:
            return nodes
    except ray.exceptions.RpcError:
        log.warning("Ray's head does not answer. Disconnecting, which can take half a minute")
        raise Incomplete("The cluster's head was lost.") from None
    return [
        Node(
            each["NodeID"],
            each["NodeManagerAddress"],
            int(each["Resources"].get("CPU", 0)),
            each["Resources"].get("memory", 0),
            each["Resources"].get("GPU", 0),
        )
        for each in ray.nodes()
        if each["Alive"]
    ]


class Checks:
    """Checks that each node has the driver's mcstudy, and that it writes to the driver's storage.

    A node that joins later may get tasks before its check has ended. That is safe, because each
    task checks the release and the storage itself.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._storage = open_storage(context.location)
        self._remote = remote_call(context.kind, num_cpus=0, max_retries=2)
        self._versions = versions_for(context)
        self._seen: set[str] = set()
        self._awaited: dict[Any, Node] = {}
        self._told: set[str] = set()

    def before_work(self) -> None:
        began = time.monotonic()
        nodes, hinted = living_nodes(), False
        self._ask(nodes)
        while self._awaited:
            self._collect(1.0, at_start=True)
            living = living_nodes()
            self._awaited = {r: node for r, node in self._awaited.items() if node in living}
            slow = ", ".join(node.address for node in list(self._awaited.values())[:5])
            if slow and time.monotonic() - began > _CHECK_PATIENCE_SECONDS:
                raise Incomplete(f"Ray starts no worker on {slow}. See Ray's logs there.")
            if slow and time.monotonic() - began > 10 and not hinted:
                hinted = True
                log.info(f"Waiting for Ray to start a worker on {slow}")
        log.info(JOINED + size_in_words(nodes))

    def follow(self, nodes: list[Node]) -> None:
        self._ask(nodes)
        self._collect(0, at_start=False)

    def _ask(self, nodes: list[Node]) -> None:
        for node in nodes:
            if node.id not in self._seen:
                self._seen.add(node.id)
                there = NodeAffinitySchedulingStrategy(node.id, soft=False)
                remote = self._remote.options(scheduling_strategy=there)
                self._awaited[remote.remote(pickle.dumps((check_node, self._context)))] = node

    def _collect(self, seconds: float, at_start: bool) -> None:
        if not self._awaited:
            return
        references = list(self._awaited)
        reports: dict[Node, NodeReport] = {}
        try:
            for reference in ray.wait(references, num_returns=len(references), timeout=seconds)[0]:
                node = self._awaited.pop(reference)
                if isinstance(report := outcome(reference), NodeReport):
                    reports[node] = report
                elif isinstance(report, InputError):
                    raise report
                elif isinstance(report, StorageError) and at_start:
                    # Later in the run, this may be an outage that affects every node. The node's
                    # tasks will report the error if it lasts.
                    raise _unusable(report)
        finally:
            with ThreadPoolExecutor(16) as pool:
                found = list(pool.map(self._take_probe, reports.values()))
        for (node, report), is_shared in zip(reports.items(), found, strict=True):
            if not is_shared:
                raise InputError(
                    f"What the node {node.address} writes to {self._storage.location} does not "
                    "arrive here. Put the run on a shared disk, or use --out s3://BUCKET/PREFIX."
                )
            self._compare(node, report)

    def _take_probe(self, report: NodeReport) -> bool:
        # A network disk may take a moment to show another machine's file.
        for pause in (0, 0.5, 1, 2, 4):
            time.sleep(pause)
            if self._storage.exists(report.probe):
                self._storage.delete(report.probe)
                return True
        return False

    def _compare(self, node: Node, report: NodeReport) -> None:
        differences = [
            f"{name} {theirs} against {self._versions[name]}"
            for name, theirs in report.versions.items()
            if theirs != self._versions[name]
        ]
        if report.code_digest != code_digest():
            differences.append("other code under the same version of mcstudy")
        if (words := "; ".join(differences)) and words not in self._told:
            self._told.add(words)
            log.warning(
                f"The node {node.address} differs from the driver ({words}). "
                "Its replicates may differ in their bits from those computed elsewhere."
            )


def size_in_words(nodes: list[Node]) -> str:
    cores = sum(node.cores for node in nodes)
    words = f"{len(nodes):,} node{'s' * (len(nodes) != 1)} and {cores:,} core{'s' * (cores != 1)}"
    return words if cores else f"{words}: waiting for the autoscaler, or for a node to join"


def _unusable(error: StorageError) -> InputError:
    return InputError(
        f"{error}\nEvery node must be able to write to the run. "
        "For S3, each needs the AWS settings in the environment that Ray was started in."
    )
