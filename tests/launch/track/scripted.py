from tests.jobs.track.scripted import path as path
