"""`wait_for`: a call that ends when the network has enough members."""

from typing import Any

from accgossip.errors import GossipError, InputError, NetworkError, listing
from accgossip.methods.settings import whole
from accgossip.node.network.blockers import Need, blockers, first_to_fail, notices
from accgossip.node.service import Call, Host


class WaitForCall(Call):
    VERB = "wait_for"

    def __init__(self, peer: Host, count: Any, timeout: Any) -> None:
        super().__init__(peer, timeout)
        self._count = count

    def prepare(self, copy: bool) -> None:
        self._count = whole("the number of members to wait for", self._count, 1)

    def advance(self, now: float) -> None:
        membership = self.peer.membership
        if (view := membership.view) and view.usable and view.network.n >= self._count:
            self.peer.end_call(view.network.names, now)
            return
        # A member that is missing may yet come, but a node that is refused would wait in vain.
        refusals = [
            each for each in blockers(membership, Need.MEMBERS, self.began_at) if each.error is InputError
        ]
        if error := first_to_fail(refusals, now, self.peer.wake_by):
            self.peer.end_call(error, now)

    def time_out(self, now: float) -> None:
        name, membership = self.peer.links.name, self.peer.membership
        found = sorted(record.name for record in membership.reached.values()) or [name]
        waited = f"in {self.timeout_s:g} s"
        if not membership.has_joined:
            text = f"{name!r} found no network {waited}"
        elif len(found) < self._count:
            text = f"{name!r} found {len(found)} of {self._count} members {waited}: {listing(found)}"
        else:
            text = f"the network of {name!r} did not become ready {waited}, with {listing(found)} connected"
        self.peer.end_call(NetworkError("; ".join([text, *notices(membership)])), now)

    def cancel(self, error: GossipError, now: float) -> None:
        if self.peer.call is self:
            self.peer.end_call(error, now)
