"""Records on a pipe that many write to."""

import io
import os
from concurrent.futures import ThreadPoolExecutor

from accgossip.launch import pipes


def test_long_records_of_many_writers_stay_whole():
    source, sink = os.pipe()
    records = [[k, bytes([k]) * 300_000, "\udcff"] for k in range(4)]
    with open(source, "rb", 0) as reading, open(sink, "wb", 0) as writing, ThreadPoolExecutor(4) as pool:
        for record in records:
            pool.submit(pipes.write, writing, *record)
        assert sorted(got for _, got in zip(records, pipes.read(reading), strict=False)) == records


def test_a_record_that_was_cut_short_does_not_spoil_the_next():
    class Interrupted(io.BytesIO):
        def write(self, data):
            if self.tell() and len(data) > 100:
                raise OSError
            return super().write(data)

    pipe = Interrupted()
    pipes.write(pipe, bytes(100_000))
    pipes.write(pipe, "next")
    assert list(pipes.read(io.BytesIO(pipe.getvalue()))) == [["next"]]
