"""A real Redis Cluster on loopback, and the operator's moves on it."""

from contextlib import ExitStack

from redis.crc import key_slot

from tests.support.servers import Valkey, free_port
from tests.support.waiting import eventually

SLOTS = 16384


class Cluster:
    """Three primaries. `url` is that of the first. `options` go to every node."""

    def __init__(self, **options):
        self._options = options
        self._stack = ExitStack()
        self.nodes = []

    def __enter__(self):
        with ExitStack() as undo:
            undo.push(self._stack)
            for number in range(3):
                slots = number * SLOTS // 3, (number + 1) * SLOTS // 3 - 1
                self._start(number + 1).client.execute_command("CLUSTER", "ADDSLOTSRANGE", *slots)
            self.settle()
            undo.pop_all()
        self.url = self.nodes[0].url
        return self

    def __exit__(self, *_):
        self._stack.close()

    def settle(self):
        """Wait until the nodes agree on who serves what."""

        def agreed():
            views = [sorted(map(str, _ask(node, "SLOTS"))) for node in self.nodes]
            states = [_ask(node, "INFO") for node in self.nodes]
            return all(b"cluster_state:ok" in state for state in states) and all(
                view == views[0] for view in views
            )

        eventually(agreed)

    def owner(self, key):
        slot = key_slot(key.encode())
        for first, last, (_, _, name, *_), *_ in _ask(self.nodes[0], "SLOTS"):
            if first <= slot <= last:
                return next(node for node in self.nodes if node.name == name)
        raise AssertionError(f"no node serves {key}")

    def add_replica(self, primary):
        replica = self._start(0)
        eventually(lambda: all(n.name in _ask(replica, "NODES") for n in self.nodes))
        self.settle()  # A replica takes over only the slots that it has heard of.
        _ask(replica, "REPLICATE", primary.name)
        eventually(lambda: replica.client.info()["master_link_status"] == "up")
        eventually(lambda: all(replica.name in _ask(n, "NODES") for n in self.nodes))
        return replica

    def start_moving(self, key):
        """Move the keys of this key's slot to another node. The result completes the move."""
        slot, source = key_slot(key.encode()), self.owner(key)
        target = next(node for node in self.nodes if node is not source)
        _ask(target, "SETSLOT", slot, "IMPORTING", source.name)
        _ask(source, "SETSLOT", slot, "MIGRATING", target.name)
        held = _ask(source, "GETKEYSINSLOT", slot, 1000)
        source.client.migrate("127.0.0.1", target.port, held, 0, 30_000)

        def finish():
            for node in (target, source):
                _ask(node, "SETSLOT", slot, "NODE", target.name)
            self.settle()

        return finish

    def _start(self, epoch):
        port, bus = free_port(), free_port()
        options = {"cluster_enabled": "yes", "cluster_port": bus, "repl_diskless_sync_delay": 0}
        options["tls_port" if "tls_cluster" in self._options else "port"] = port
        node = self._stack.enter_context(Valkey(**options, **self._options))
        node.port, node.name = port, _ask(node, "MYID")
        _ask(node, "SET-CONFIG-EPOCH", epoch)
        for other in self.nodes:
            _ask(other, "MEET", "127.0.0.1", port, bus)
        self.nodes.append(node)
        return node


def _ask(node, *words):
    return node.client.execute_command("CLUSTER", *words)
