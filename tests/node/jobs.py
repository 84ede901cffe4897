"""A program on each node of the fake network."""

from accgossip import GossipError
from tests.node.fake import FakeNodes


class Job(FakeNodes):
    def run(self, program, places=None, within_s=100):
        """The result or the error of `program(place, node)` on each place."""
        places = list(self.graph if places is None else places)
        for place in places:
            self.begin(place, program)
        return self.collect(places, within_s)

    def begin(self, place, program):
        self.spawn(place, lambda node: self.outcomes[place].append(attempt(program, place, node)))

    def result(self, future):
        """For a program. The fake clock must move on while it waits."""
        while not future.done():
            self.sleep(0.01)
        return future.result()


def attempt(action, *arguments, **options):
    try:
        return action(*arguments, **options)
    except GossipError as error:
        return error


def loop(node, x, steps, **options):
    for _ in range(steps):
        x = node.mix(x, **options)
    return x
