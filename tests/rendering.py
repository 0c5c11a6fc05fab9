"""Runs the pipeline in this process, by the steps that a Dask run takes."""

from contextlib import closing

from rigpipe import Rig
from rigpipe.pipeline.in_process import SetSolver
from rigpipe.pipeline.job import Job
from rigpipe.pipeline.run_output import RunOutput
from rigpipe.pipeline.settings import RunSettings
from rigpipe.sync.sets import FrameRef, FrameSet


def job_of(rig, settings=None, **options):
    rig = rig if isinstance(rig, Rig) else Rig.load(rig)
    return Job(rig, settings or RunSettings.of(**options), print)


def pixels_of(job, frame=0, cameras=None):
    """Returns a simulated set's pictures by name, in the job's own pixel formats."""
    members = {name: FrameRef(frame, f"{frame:06d}.dng") for name in cameras or job.sensor_of}
    pictures = SetSolver(job).solve(*job.open_reader().read(FrameSet(frame, members)))
    return {name: picture.pixels for name, picture in pictures.items()}


def open_output(rig, out, overwrite=False, **options):
    rig = rig if isinstance(rig, Rig) else Rig.load(rig)
    return closing(RunOutput(rig, RunSettings.of(**options), out, overwrite, print))


def write_set(output, solver, result, frames):
    pictures = solver.solve(result, frames)
    for name, picture in pictures.items():
        for sink in output.sinks:
            sink.prepare(result.set.label, name, picture)
    output.write(result, pictures)
    solver.canvases.give_back(pictures)


def replay(rig, out, overwrite=False, **options):
    """Makes or resumes an output folder. Returns the numbers of the sets that were made."""
    with open_output(rig, out, overwrite, **options) as output:
        reader, solver = output.job.open_reader(), SetSolver(output.job)
        sets = output.resume_stored(output.job.plan(reader))
        for each in sets:
            write_set(output, solver, *reader.read(each))
    return [each.frame for each in sets]
