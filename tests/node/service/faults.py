"""What befalls a service. Each kind plays on a `Scenario`, and returns the workers that must see no error."""

import itertools
import socket
from unittest import mock

import networkx as nx

from accgossip.wire import addresses, resolver
from tests.node.fake import address

TIMEOUT_S = 2.0
_FRONT, _RED_NAME = "tcp://balancer:1", "tcp://red-seed:1"
_GRAPHS = [None] * 3 + [nx.path_graph(2), nx.cycle_graph(4), nx.complete_graph(3)]
_AVERAGING = [("f", "a"), ("f", "ab"), ("", "ab")]
_TRAINING = [("c", "ma"), ("c", "mab"), ("fc", "ma"), ("cf", "ma")]


def _form_any(scenario):
    """A network that lists its neighbours, or one that joins."""
    scenario.graph = graph = scenario.pick.choice(_GRAPHS)
    return scenario.form(range(len(graph) if graph else scenario.pick.randint(2, 5)))


def _but(workers, victim):
    return [each for each in workers if each is not victim]


# Restarts and crashes


def _restart(scenario, programs):
    scenario.choose_program(*programs)
    workers = _form_any(scenario)
    victim = scenario.pick.choice(workers)
    others = _but(workers, victim)
    scenario.wait_for_messages(40)
    scenario.kill(victim.place)
    scenario.wait(scenario.pick.choice([0.0, 0.1, 0.6, 1.5]))
    scenario.start(victim.place, [others[0].place])
    return others


def restart(scenario):
    """A worker is killed at any point of any call, and runs its program again from the first line."""
    return _restart(scenario, _AVERAGING)


def restart_in_training(scenario):
    """The same, in a program that mixes and calls `catch_up`."""
    return _restart(scenario, _TRAINING)


def restart_and_go_on(scenario):
    """The same, in a program that catches the error of a refused call and goes on to its next line."""
    scenario.stubborn = True
    return _restart(scenario, _AVERAGING + _TRAINING)


def restart_under_abort(scenario):
    """The others' calls fail meanwhile, and they go on to their next lines."""
    scenario.on_failure, scenario.stubborn = "abort", True
    _restart(scenario, _AVERAGING)
    return []


def restart_of_the_first(scenario):
    """The worker that knows only its own address restarts. It must not take the job for a new one."""
    scenario.choose_program(("c", "ma"))
    others = scenario.form(range(scenario.pick.randint(2, 5)))[1:]
    scenario.wait_for_messages(40)
    scenario.kill(0)
    scenario.wait(scenario.pick.choice([0.0, 0.1, 0.6, 1.5]))
    again = scenario.start(0)
    scenario.network.run_until(lambda: again.calls, 8 * TIMEOUT_S)
    assert again.steps, "the restarted first worker began a new job"
    return others


def crash_loop(scenario, together=1):
    """A process joins and dies, again and again, under one name or under a new one each time."""
    pick = scenario.pick
    healthy = scenario.form(range(pick.randint(2, 4)))
    began_at, one_name = scenario.network.now, pick.random() < 0.5
    program = pick.choice([None, type(healthy[0]).serve])
    for life in range(8):
        places = [5 + each + (0 if one_name else together * life % 10) for each in range(together)]
        for place in places:
            scenario.start(place, program=program)
        scenario.wait(pick.choice([0.0, 0.2, 0.2, 0.3]))
        scenario.wait_for_messages(10)
        for place in places:
            scenario.kill(place)
        scenario.wait(0.3)
    for worker in healthy:
        times = [began_at, *(call.ended_at for call in worker.means(began_at)), scenario.network.now]
        stall = max(later - earlier for earlier, later in itertools.pairwise(times)) / TIMEOUT_S
        # One that dies before its first handshake has ended may cost a time-out, as a frozen one does.
        assert stall < 2, f"a crash loop stopped the averages for {stall:.1f} time-outs"
    return healthy


def two_crash_loops(scenario):
    """Two processes do so together, as when a faulty release is rolled out."""
    return crash_loop(scenario, together=2)


# Freezes


def _freeze(scenario, programs):
    scenario.choose_program(*programs)
    pick, workers = scenario.pick, _form_any(scenario)
    victim, timeouts, blocked = pick.choice(workers), pick.choice([0.3, 1.3, 2.5]), pick.random() < 0.3
    scenario.wait_for_messages(40)
    scenario.tell(f"{'BLOCK' if blocked else 'FREEZE'} {victim.place} for {timeouts} time-outs")
    scenario.nodes.pause(victim.place, timeouts * TIMEOUT_S, blocked)
    scenario.wait(timeouts)
    return _but(workers, victim)


def freeze(scenario):
    """A worker stops at any point of any call, and goes on before or after the others have dropped it."""
    return _freeze(scenario, [("f", "a"), ("c", "ma"), ("c", "mab")])


def freeze_between_lines(scenario):
    """The same, in a loop that averages two quantities and never mixes."""
    return _freeze(scenario, [("", "ab")])


def frozen_newcomer(scenario):
    """A node stops for good at any point of joining."""
    members = scenario.form(range(scenario.pick.choice([1, 1, 2, 4])))
    newcomer = scenario.start(5, program=None, listens=scenario.pick.random() < 0.5)
    scenario.wait_for_messages(15 * len(members))
    scenario.tell("FREEZE 5")
    scenario.nodes.freeze(5)
    scenario.gone.add(newcomer)
    scenario.wait(0.1)  # What it has sent is still on its way.
    return members


# Members that leave


def newcomers_give_up(scenario):
    """While the members are between two averages, newcomers wait for one in vain, and leave."""
    pick = scenario.pick
    members = scenario.form(range(pick.randint(1, 4)))
    scenario.hold_between_calls()

    def give_up(worker):
        worker.node.wait_for(len(members) + 1)
        for _ in range(pick.randint(1, 2)):
            worker.average(TIMEOUT_S / 4, quantity="a")

    for place in range(5, 5 + pick.randint(1, 3)):
        newcomer = scenario.start(place, program=give_up)
        scenario.network.run_until(lambda newcomer=newcomer: not newcomer.busy, 4 * TIMEOUT_S)
        pick.choice([scenario.close, scenario.close, scenario.kill])(place)
        scenario.wait(pick.choice([0.1, 1.5]))
    scenario.wait(1.5)
    return members


def scale_down(scenario):
    """Most members close at about one moment. None has failed, so with "abort" the rest go on."""
    pick, scenario.on_failure = scenario.pick, "abort"
    workers = scenario.form(range(pick.randint(6, 14)))
    scenario.hold_between_calls()
    pick.shuffle(workers)
    staying, spread = pick.randint(1, 3), pick.choice([0.0, 0.0, 0.002])
    for worker in workers[staying:]:
        scenario.close(worker.place)
        scenario.wait(spread * pick.random())
    scenario.wait(pick.choice([0.1, 1.5]))
    return workers[:staying]


# Addresses and names


def _two_networks(scenario, red_through=(0,)):
    red = scenario.form(range(scenario.pick.randint(2, 4)), red_through)
    return red, scenario.form(range(5, 5 + scenario.pick.randint(1, 3)), [5], "blue")


def _hand_on_address(scenario, old, new):
    """A worker of the red network ends, and a new one of the blue network gets its address."""
    pick = scenario.pick
    pick.choice([scenario.close, scenario.kill])(old)
    scenario.wait(pick.choice([0.1, 0.6, 1.5, 3.0]) + pick.random() / 2)
    scenario.network.machine_at[address(old)] = address(new)
    scenario.start(new, [5], "blue")


def reused_address(scenario):
    """The address of a member passes to a node of another network, with the same name or another."""
    red, blue = _two_networks(scenario)
    victim = scenario.pick.choice(red[1:])  # What answers at a numeric `join` address is taken on trust.
    _hand_on_address(scenario, victim.place, scenario.pick.choice([victim.place, 9]))
    return _but(red, victim) + blue


def reused_address_while_alone(scenario):
    """The same, with the same name, and the node cannot reach its own network at first."""
    red, blue = _two_networks(scenario)
    victim = scenario.pick.choice(red[1:])
    scenario.network.partition([address(victim.place)], [address(each.place) for each in blue])
    _hand_on_address(scenario, victim.place, victim.place)
    scenario.wait(scenario.pick.choice([0.3, 1.3]))
    scenario.network.heal()
    return _but(red, victim) + blue


def balancer(scenario):
    """All join through one balancer, which at first leads each node back to itself or to a few others."""
    pick, network = scenario.pick, scenario.network
    places, group = range(pick.randint(2, 6)), pick.choice([1, 2])
    firsts = {address(place): address(place - place % group) for place in places}
    network.balancers[_FRONT] = firsts.get
    scenario.formed = True
    workers = [scenario.start(place, [_FRONT]) for place in places]
    scenario.wait(pick.choice([0.3, 1.5, 4.0]))
    network.balancers[_FRONT] = lambda caller: pick.choice(sorted(firsts))
    return workers


class _NameServer(dict):
    """For `FakeNetwork.names`. Its answers pass through the real `Resolver`, which may keep old ones."""

    def __init__(self, names):
        super().__init__(names)
        self._resolvers = {name: resolver.Resolver(name) for name in names}

    def get(self, name, default):
        if name not in self._resolvers:
            return default
        with (
            mock.patch.object(addresses, "resolve", self._resolve),
            mock.patch.object(resolver, "start_or_run", lambda _, work: work()),
        ):
            self._resolvers[name].refresh()
        return self._resolvers[name].targets

    def _resolve(self, name):
        if not self[name]:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return tuple(self[name])


def changed_name(scenario):
    """The name in `join` passes to a new node, which finds itself there. The members must find that node."""
    pick = scenario.pick
    scenario.network.names = names = _NameServer({_RED_NAME: [address(0)]})
    others = scenario.form(range(pick.randint(2, 4)), [_RED_NAME])[1:]
    pick.choice([scenario.close, scenario.kill])(0)
    names[_RED_NAME] = pick.choice([[], [address(0)]])
    scenario.wait(pick.choice([0.1, 1.5, 3.0]))
    scenario.start(9, [_RED_NAME])
    scenario.wait(pick.choice([0.0, 0.6]))
    names[_RED_NAME] = [address(9)]
    return others


def vanished_name(scenario):
    """The name in `join` ceases to exist, and its last address passes to a node of another network."""
    scenario.network.names = names = _NameServer({_RED_NAME: [address(0)]})
    red, blue = _two_networks(scenario, [_RED_NAME])
    names[_RED_NAME] = []
    scenario.wait(1)  # A node cannot know it before its next look-up.
    _hand_on_address(scenario, 0, 9)
    return red[1:] + blue


KINDS = {
    kind.__name__: kind
    for kind in (
        restart,
        restart_in_training,
        restart_and_go_on,
        restart_under_abort,
        restart_of_the_first,
        crash_loop,
        two_crash_loops,
        freeze,
        freeze_between_lines,
        frozen_newcomer,
        newcomers_give_up,
        scale_down,
        reused_address,
        reused_address_while_alone,
        balancer,
        changed_name,
        vanished_name,
    )
}
SOAKED = [name for name in KINDS if name != "two_crash_loops"]
"""Those that the seeds take in turn. The other is played only by name, and fails: members that die together
are dropped only after a time-out, since they may be the far side of one proxy."""
