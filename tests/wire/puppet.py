"""A node in a process of its own, which a test steers by lines of JSON. As a script, it is that process."""

import ctypes
import json
import logging
import sys
import time

import numpy as np

import accgossip


class Puppet:
    """`start` makes a process with pipes from a command. `arguments` are those of `Node`."""

    def __init__(self, start, name, **arguments):
        self.process = start(sys.executable, __file__, json.dumps({"name": name, **arguments}, default=str))

    def tell(self, *command):
        print(json.dumps(command), file=self.process.stdin, flush=True)

    def hear(self):
        line = self.process.stdout.readline()
        assert line, self.process.stderr.read()
        return json.loads(line)

    def ask(self, *command):
        self.tell(*command)
        return self.hear()


def average(puppets, size=1, timeout=30):
    """The k-th gives `size` times the number k. Each outcome is the mean, or the error's text."""
    for value, puppet in enumerate(puppets):
        puppet.tell("average", value, size, timeout)
    return [puppet.hear() for puppet in puppets]


def _obey(arguments):
    log = []
    handler = logging.Handler()
    handler.emit = lambda record: log.append((time.monotonic(), record.getMessage()))
    logging.getLogger("accgossip").addHandler(handler)
    logging.getLogger("accgossip").setLevel(logging.DEBUG)
    with accgossip.Node(**arguments) as node:

        def mean(value, size, timeout):
            try:
                return round(float(node.average(np.full(size, float(value)), timeout=timeout)[-1]), 6)
            except accgossip.GossipError as error:
                return str(error)

        commands = {
            "average": mean,
            "members": lambda: node.members,
            "logged": lambda *words: [at for at, text in log if any(each in text for each in words)],
            "hold the GIL": lambda seconds: ctypes.PyDLL(None).sleep(seconds),
        }
        for line in sys.stdin:
            verb, *rest = json.loads(line)
            print(json.dumps(commands[verb](*rest)), flush=True)


if __name__ == "__main__":
    _obey(json.loads(sys.argv[1]))
