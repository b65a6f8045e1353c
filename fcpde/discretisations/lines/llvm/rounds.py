"""How each rank's part of a slab reaches the rank that works on it, and how the products get back.

The parts of ranks that share memory are read and written where they lie. The others travel in rounds of a few slabs,
so that no rank needs a second copy of its fields. While one round is worked on, the forms of the next one arrive, and
the products of the last one leave.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fcpde.discretisations.lines.llvm.slab import Parts
from fcpde.discretisations.lines.llvm.storage import Storage
from fcpde.jit.memory import aligned_zeros
from fcpde.parallel.communicator import Message, Pending
from fcpde.plan.records import Sweep

# Small slabs travel together, in rounds of about this size.
BYTES_PER_ROUND = 2**21


@dataclass
class _Trade:
    """Messages that travel together, and the (target, source) copies that put them in place."""

    sent: list[Message] = field(default_factory=list)
    received: list[Message] = field(default_factory=list)
    copies: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)


class Rounds:
    """`slabs` lists the slabs that this rank works on, and `forms` and `products` say where their parts lie."""

    def __init__(self, sweep: Sweep, storage: Storage, at_once: int) -> None:
        """`at_once` is the number of slabs that keep this rank's threads busy."""
        layout = storage.layout
        exchange = storage.exchange
        self._mesh = layout.mesh
        self._comm = storage.fields.comm
        self._stopwatch = storage.stopwatch
        ranks = layout.mesh[0]
        place = layout.place[0]
        count = len(sweep.products)
        # Each rank starts with another partner.
        distant = [rank for rank in np.roll(range(ranks), -place).tolist() if rank not in storage.exchanges]
        self.has_messages = bool(distant)
        self._shares_memory = len(storage.exchanges) > 1
        # Slabs for each rank in a round. If no rank has messages, there is one round.
        wanted = max(at_once, BYTES_PER_ROUND // (exchange[0].nbytes * ranks)) if distant else 0
        most = min(int(self._comm.max(wanted)) or len(exchange), math.ceil(len(exchange) / ranks))
        rounds = layout.rounds(most)
        self.slabs = np.array([slab for slabs_of in rounds for slab in slabs_of[place]], dtype=np.int64)
        self._counts = [len(slabs_of[place]) for slabs_of in rounds]

        def buffers(slots: int) -> np.ndarray:
            """[round, distant rank, slab, tile, slot, ...]: even and odd rounds take turns."""
            return aligned_zeros(min(2, len(rounds)), len(distant), most, exchange.shape[1], slots, *exchange.shape[3:])

        inboxes = buffers(exchange.shape[2])
        outboxes = buffers(count)
        returned = buffers(count)
        self._inward = [_Trade() for _ in rounds]
        self._outward = [_Trade() for _ in rounds]
        for number, (slabs_of, inward, outward) in enumerate(zip(rounds, self._inward, self._outward, strict=True)):
            for index, rank in enumerate(distant):
                theirs = exchange[slabs_of[rank].start : slabs_of[rank].stop]
                mine = slice(len(slabs_of[place]))
                if sweep.forms:
                    inward.sent.append((theirs, rank))
                    inward.received.append((inboxes[number % 2, index, mine], rank))
                outward.sent.append((outboxes[number % 2, index, mine], rank))
                # MPI moves contiguous messages best, so these are spread over their slots afterwards.
                arrived = returned[number % 2, index, : len(theirs)]
                outward.received.append((arrived, rank))
                outward.copies.append((theirs[:, :, :count], arrived))

        def parts(boxes: np.ndarray) -> Parts:
            boxed = dict(zip(distant, boxes.swapaxes(0, 1), strict=True))
            arrays = [
                boxed[rank][number % 2, index] if rank in boxed else storage.exchanges[rank][slab]
                for number, slabs_of in enumerate(rounds)
                for index, slab in enumerate(slabs_of[place])
                for rank in range(ranks)
            ]
            slots = np.full(ranks, exchange.shape[2])
            slots[distant] = boxes.shape[4]
            return Parts(arrays, slots)

        self.forms = parts(inboxes)
        self.products = parts(outboxes)
        self._pending: dict[int, Pending] = {}
        self._caller = threading.get_ident()
        self._failure: BaseException | None = None

    def run(self, work: Callable[[range], None]) -> None:
        """Call `work` for each round, with its indices into `slabs`."""
        inward = self._inward
        outward = self._outward
        done = 0
        self._caller = threading.get_ident()
        self._failure = None
        self._start(inward[0])
        self._meet()
        for number, count in enumerate(self._counts):
            # Before the wait, so that the link does not idle while the next messages are agreed on.
            if number + 1 < len(inward):
                self._start(inward[number + 1])
            self._finish(inward[number])
            if number >= 2:
                self._finish(outward[number - 2])
            work(range(done, done + count))
            if self._failure is not None:
                raise self._failure
            self._start(outward[number])
            done += count
        for trade in outward[-2:]:
            self._finish(trade)
        self._meet()

    def advance(self) -> None:
        """MPI moves messages only while it is being called, so `work` should call this now and then."""
        # Not every MPI library may be called from several threads.
        if threading.get_ident() != self._caller:
            return
        try:
            with self._stopwatch("exchange"):
                for pending in self._pending.values():
                    pending.advance()
        except BaseException as error:
            # It cannot pass through the kernel that called.
            self._failure = error

    def _meet(self) -> None:
        if self._shares_memory:
            with self._stopwatch("exchange"):
                self._comm.wait_for_host(self._mesh)

    def _start(self, trade: _Trade) -> None:
        if trade.sent:
            with self._stopwatch("exchange"):
                self._pending[id(trade)] = self._comm.start_messages(self._mesh, trade.sent, trade.received)

    def _finish(self, trade: _Trade) -> None:
        if trade.sent:
            with self._stopwatch("exchange"):
                self._pending.pop(id(trade)).wait()
                for target, source in trade.copies:
                    np.copyto(target, source)
