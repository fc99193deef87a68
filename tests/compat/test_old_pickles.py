"""Pickles of a `Level` or a `Job` from each release open, and give the numbers that they gave."""

import copy
import pickle

import numpy as np
import pytest
from conftest import SAMPLES, python

from spdelib._discrete.job import Job
from spdelib._engine import ensemble

FOLDER = SAMPLES / "levels-and-jobs"
RECORDED = {
    f"{path.stem}-{name}": pair
    for path in sorted(FOLDER.glob("*.pickle"))
    for name, pair in pickle.loads(path.read_bytes()).items()
}


def rebuilt(job):
    """Return a new job on the levels of an old one."""
    sampling = (job.samples, job.seed, job.precision, job.phis, job.probes, job.stream)
    return Job(job.levels, job.tau, job.output_steps, *sampling, start=job.start)


@pytest.mark.parametrize("name", RECORDED)
def test_an_old_job_and_its_levels_give_the_means_that_they_gave(name):
    pickled, means = RECORDED[name]
    job = pickle.loads(pickled)
    jobs = [job, copy.deepcopy(job), pickle.loads(pickle.dumps(job))]
    if name.endswith(("covariance", "implicit")):  # The releases left a callable covariance out.
        with pytest.raises(TypeError, match="lacks its covariance"):
            rebuilt(job)
    else:
        jobs.append(rebuilt(job))
    for one in jobs:
        np.testing.assert_allclose(ensemble.moments(one, 1, {}).mean, means, rtol=0, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("commit", ["04ce571", "472aa3c", "d53c985"])
def test_an_old_job_opens_in_a_new_process(commit, tmp_path):
    (tmp_path / "job").write_bytes(RECORDED[f"{commit}-plain"][0])
    program = (
        "import pickle; job = pickle.load(open('job', 'rb')); from spdelib import ensemble;"
        "print(ensemble.moments(job, 1, {'checkpoint': 'kept'}).mean.item(), job.levels[0].live)"
    )
    mean, modes = python("-c", program, cwd=tmp_path, check=True).stdout.split()
    assert float(mean) == pytest.approx(RECORDED[f"{commit}-plain"][1][0][0][0]) and modes == "3"
