"""Each rule at the top of `cursor.py` as a transcript, and then several ledgers against a model."""

import itertools
import random

import pytest

from accgossip import InputError, NetworkError, OutOfStepError
from accgossip.node.calls.cursor import Cursor
from accgossip.node.calls.ledger import FailedCall, Ledger, merge
from accgossip.node.calls.tags import out_of_step
from accgossip.wire.codec import WireError, pack_record, unpack_record

LATE, BAD = NetworkError("too late"), InputError("bad value")
_ATTEMPTS = itertools.count(1)


def cursors(count):
    return [Cursor() for _ in range(count)]


def tell(source, *targets, newcomer=False):
    for target in targets:
        target.hear(unpack_record(pack_record(source.ledger), Ledger), newcomer)


def fail(cursor, error=LATE, tag=None):
    cursor.begin()
    cursor.fail(tag is not None, FailedCall.of(error, tag))


def call(cursor, tag=None):
    """Begin a call. It gives "answered", the text of the error that ends it, or "waits"."""
    cursor.begin()
    return waiting(cursor, tag)


def waiting(cursor, tag=None):
    return "answered" if cursor.has_answered(tag) else str(cursor.take_failure(tag) or "waits")


def average(members, tag=None, reached=None):
    """All join one attempt, and its success reaches some of them."""
    assert len({cursor.ledger.call_id for cursor in members}) == 1
    attempt = next(_ATTEMPTS)
    successes = [cursor.join(attempt, tag, len(members) - 1) for cursor in members]
    for cursor in members if reached is None else reached:
        cursor.succeed(successes[0])


def test_1_every_end_of_a_call_changes_the_id_and_only_a_failure_must_be_told():
    a, b = cursors(2)
    ids = [a.ledger.call_id]
    average([a, b])
    assert a.ledger.call_id == b.ledger.call_id and not a.take_news()
    for tag in (None, "1"):
        ids.append(a.ledger.call_id)
        fail(a, tag=tag)
        assert a.take_news() and a.ledger.call_id != b.ledger.call_id
        tell(a, b)
        assert b.take_news() and a.ledger.call_id == b.ledger.call_id
    assert len({*ids, a.ledger.call_id}) == 4


def test_2_the_part_with_more_partners_prevails_however_often_a_lone_node_has_averaged():
    a, b, lone = cursors(3)
    average([a, b])
    for _ in range(5):
        average([lone])
    fail(lone)
    before = a.ledger.call_id
    assert a.hear(lone.ledger, False), "the lone node is behind"
    assert not lone.hear(a.ledger, False)
    assert a.ledger.call_id == lone.ledger.call_id == before and call(a) == "waits"


def test_2_with_the_same_success_the_longer_of_each_list_prevails():
    a, b = cursors(2)
    fail(a)
    fail(b, tag="1")
    assert b.hear(a.ledger, False), "a lacks the failure with a tag"
    assert not a.hear(b.ledger, False)
    assert a.ledger == b.ledger


def test_3_a_call_that_has_failed_fails_in_its_turn_on_those_who_come_late():
    a, b = cursors(2)
    fail(a, LATE)
    fail(a, BAD)
    tell(a, b)
    assert [type(b.take_failure(None)) for _ in range(2)] == [NetworkError, InputError]
    assert call(b) == "waits"


def test_3_a_call_that_fails_on_two_nodes_is_one_failure():
    a, b = cursors(2)
    fail(a, LATE)
    tell(a, b)
    fail(b, BAD)
    assert a.ledger.call_id == b.ledger.call_id and call(b) == "waits"


def test_3_old_failures_count_though_their_errors_are_forgotten():
    a, b = cursors(2)
    for number in range(18):
        fail(a, NetworkError(f"call {number}"))
    tell(a, b)
    ends = [call(b) for _ in range(19)]
    assert all("already failed" in end for end in ends[:2])
    assert ends[2:] == [*(f"call {number}" for number in range(2, 18)), "waits"]


def test_4_a_failure_ends_the_calls_with_its_tag_that_are_waiting_and_no_retry():
    a, same, other, late = cursors(4)
    assert call(same, "1") == call(other, "2") == "waits"
    fail(a, LATE, "1")
    tell(a, same, other, late)
    assert (waiting(same, "1"), waiting(other, "2")) == ("too late", "waits")
    assert call(late, "1") == call(same, "1") == call(a, "1") == "waits"


def test_4_bad_input_also_ends_the_first_later_call_with_its_tag():
    a, late = cursors(2)
    fail(a, BAD, "1")
    tell(a, late)
    assert late.ledger.holds_bad_input
    assert [call(late, tag) for tag in ("2", "1", "1")] == ["waits", "bad value", "waits"]


def test_4_a_tag_that_is_refused_or_differs_ends_a_call_with_any_tag():
    a, b = cursors(2)
    a.fail(True, FailedCall.of(InputError("not a tag"), None))
    fail(a, out_of_step({"a": "1", "c": "2"}), "1")
    tell(a, b)
    assert call(b, "3") == "not a tag"
    error = b.take_failure("3")
    assert isinstance(error, OutOfStepError) and error.tags == {"a": 1, "c": 2}


def test_4_a_step_that_two_nodes_refuse_is_refused_once():
    a, b, c = cursors(3)
    fail(a, BAD, "1")
    tell(a, b)
    fail(b, BAD, "1")
    tell(b, a, c)
    assert [call(a, "1"), call(b, "1"), call(c, "1"), call(c, "1")] == [
        "waits",
        "waits",
        "bad value",
        "waits",
    ]


@pytest.mark.parametrize("finder_has_tag", [True, False])
def test_5_a_call_with_a_tag_that_meets_one_without_is_counted_in_its_place(finder_has_tag):
    finder, tagged, untagged = cursors(3)
    fail(finder, out_of_step({"a": "1", "b": None}), "1" if finder_has_tag else None)
    tell(finder, tagged, untagged)
    assert "out of step" in call(tagged, "1") and "out of step" in call(untagged)
    for cursor in (finder, tagged, untagged):
        assert call(cursor) == call(cursor, "2") == "waits"


def test_5_after_another_call_with_a_tag_it_has_the_call_without_one_still_to_fail():
    ahead, behind = cursors(2)
    fail(ahead, LATE, "1")
    fail(ahead, out_of_step({"ahead": None, "behind": "1"}))
    tell(ahead, behind)
    assert "out of step" in call(behind, "1") and "out of step" in call(behind)
    assert call(behind) == call(ahead) == "waits"


def test_6_the_success_answers_every_call_with_its_tag():
    a, b, stranger = cursors(3)
    average([a, b], "1", reached=[a])
    tell(a, b, stranger)
    assert [call(cursor, "1") for cursor in (a, b, stranger)] == ["answered"] * 3
    assert call(a, "2") == call(b) == "waits"


def test_6_the_success_answers_the_call_without_a_tag_that_took_part_and_no_other():
    a, b = cursors(2)
    average([a, b], reached=[a])
    assert waiting(b) == "waits"
    tell(a, b)
    assert waiting(b) == "answered"
    b.succeed(b.ledger.success)
    assert call(a) == call(b) == "waits"


@pytest.mark.parametrize("later", [0, 1, 2])
def test_6_calls_that_failed_after_an_unseen_success_have_failed_for_all(later):
    a, b = cursors(2)
    average([a, b], reached=[a])
    for _ in range(1 + later):
        fail(b)
    tell(a, b)
    tell(b, a)
    assert [call(a) == "waits" for _ in range(later + 1)] == [False] * later + [True]
    assert call(b) == "waits" and a.ledger.call_id == b.ledger.call_id


def test_7_a_node_that_was_cut_off_joins_the_present_call_after_those_that_it_knew_had_failed():
    a, b, cut_off = everyone = cursors(3)
    average(everyone)
    fail(a)
    tell(a, b, cut_off)
    assert call(b) == "too late"
    average([a, b])
    for _ in range(3):
        fail(a, BAD)
    tell(a, cut_off)
    assert [call(cut_off) == "waits" for _ in range(2)] == [False, True]


def test_7_a_call_that_ends_with_a_lesser_success_does_not_count():
    a, b, lone = cursors(3)
    average([a, b])
    own = lone.join(next(_ATTEMPTS), None, 0)
    tell(a, lone)
    lone.succeed(own)
    fail(a)
    tell(a, lone)
    assert lone.ledger.success == a.ledger.success and [call(lone), call(lone)] == ["too late", "waits"]


@pytest.mark.parametrize("replaces", [True, False])
def test_8_no_failure_ends_a_newcomers_call_until_it_has_joined_an_attempt(replaces):
    a, new = cursors(2)
    if not replaces:
        average([a])
    for _ in range(2):
        fail(a)
        fail(a, BAD, "1")
        tell(a, new, newcomer=replaces)
        assert call(new) == call(new, "1") == "waits"
    average([a, new], reached=[])
    fail(a)
    tell(a, new, newcomer=True)
    assert waiting(new) == "too late"


@pytest.mark.parametrize("lists", [[], [[-1, []], [0, []]], [[1, [[0, 1]]], [0, []]], [[2**63, []], [0, []]]])
def test_an_unreadable_ledger_is_refused(lists):
    assert unpack_record(pack_record([[9, 9, 9, None], [0, []], [0, []]]), Ledger).success.calls == 9
    with pytest.raises(WireError, match="a malformed Ledger"):
        unpack_record(pack_record([[9, 9, 9, None], *(lists or [None])]), Ledger)


def test_a_reason_that_is_no_unicode_can_be_sent():
    (a,) = cursors(1)
    fail(a, InputError("no such key: \udc80"))
    assert call(heard_by_a_new_node(a)) == "no such key: \\udc80"


def heard_by_a_new_node(source):
    tell(source, target := Cursor())
    return target


@pytest.mark.parametrize("seed", range(20))
def test_the_order_of_merges_does_not_matter(seed):
    model = Model(seed)
    seen = []
    for _ in range(3):
        model.act(30)
        seen.append(model.chance.choice(model.programs).cursor.ledger)
    ids = {merge(merge(a, b), c).call_id for a, b, c in itertools.permutations(seen)}
    assert len(ids) == 1 and all(merge(each, each) == each for each in seen)


class Program:
    """The model of one node. It counts its own calls, which no cursor can see."""

    def __init__(self, number=0):
        self.cursor, self.number, self.is_calling = Cursor(), number, False

    def end(self):
        self.is_calling = False
        if self.number is not None:  # A newcomer has no number until its first attempt.
            self.number += 1


class Model:
    """Programs without tags that fail, restart and miss the ends of attempts, and that gossip at random."""

    def __init__(self, seed):
        self.chance = random.Random(seed)
        self.programs = [Program() for _ in range(self.chance.randint(2, 4))]
        self.succeeded, self.failed = {}, set()

    def advance(self, program):
        if not program.is_calling:
            program.is_calling = True
            program.cursor.begin()
        if program.cursor.has_answered(None):
            assert self.succeeded[program.cursor.ledger.success.attempt] == program.number, (
                "another call's result"
            )
            program.cursor.succeed(program.cursor.ledger.success)
            program.end()
        elif program.cursor.take_failure(None):
            assert program.number in self.failed, "a call failed that nobody had failed"
            program.end()

    def fail(self, program):
        if program.number is not None:
            self.failed.add(program.number)
            program.cursor.fail(False, FailedCall.of(LATE, None))
            program.end()

    def restart(self, program):
        others = [each for each in self.programs if each is not program]
        if all(each.number is not None for each in others):
            self.gossip_fully()  # What only this node knows would be lost, and its numbers with it.
            program.__init__(None)
            for other in others:
                tell(other.cursor, program.cursor, newcomer=True)

    def gossip_fully(self):
        for source, target in 2 * list(itertools.permutations(self.programs, 2)):
            tell(source.cursor, target.cursor)

    def attempt(self):
        for program in self.programs:
            self.advance(program)
        if not all(each.is_calling for each in self.programs):
            return False
        if len({each.cursor.ledger.call_id for each in self.programs}) > 1:
            return False
        (number,) = {each.number for each in self.programs} - {None}  # Or the calls have shifted.
        assert number not in self.failed and number not in self.succeeded.values()
        reached = self.chance.sample(self.programs, self.chance.randint(0, len(self.programs)))
        average([each.cursor for each in self.programs], reached=[each.cursor for each in reached])
        for program in self.programs:
            program.number = number
        for program in reached:
            self.succeeded[program.cursor.ledger.success.attempt] = number
            program.end()
        return True

    def act(self, times):
        for _ in range(times):
            one, other = self.chance.sample(self.programs, 2)
            actions = {
                lambda one=one, other=other: tell(one.cursor, other.cursor): 12,
                lambda one=one: self.advance(one): 4,
                lambda one=one: self.fail(one): 2,
                lambda one=one: self.restart(one): 0.3,
                self.attempt: 8,
            }
            self.chance.choices(list(actions), list(actions.values()))[0]()

    def play(self):
        self.act(150)
        assert any(self.gossip_fully() or self.attempt() for _ in range(40)), "no call could be made again"
        return len(self.succeeded)


def test_the_kth_call_of_every_node_is_one_average_whatever_fails_and_is_missed():
    assert sum(Model(seed).play() for seed in range(100)) > 300
