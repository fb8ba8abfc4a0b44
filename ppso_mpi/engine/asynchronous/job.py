"""An asynchronous job: rank 0 coordinates, and every rank that is free evaluates."""

import dataclasses
import itertools

from ppso_mpi.engine.asynchronous.coordinator import Coordinator
from ppso_mpi.engine.asynchronous.worker import Worker
from ppso_mpi.engine.job import Job, SaveError
from ppso_mpi.engine.setup.memory_check import explaining_lack_of_memory
from ppso_mpi.models.model import Placement
from ppso_mpi.parallel.team import pause
from ppso_mpi.results.result import Result


class AsynchronousJob:
    def __init__(self, job: Job, placement: Placement | None) -> None:
        self._job, self._worker = job, Worker(job)
        job.open_model(self._worker.interruption.poll, placement)
        self._coordinator = Coordinator(job, self._worker.cancel) if job.team.is_root else None
        job.start(self._coordinator.driver if self._coordinator else None)

    def finish(self) -> Result:
        job, coordinator = self._job, self._coordinator
        try:
            job.watchdog.arm(job.checkpoints is not None)
            with explaining_lack_of_memory(), self._worker.interruption.cancellable():
                if coordinator:
                    self._coordinate(coordinator)
                else:
                    self._worker.serve()
            job.watchdog.arm(False)
            job.monitor.close()
        except BaseException as error:
            cause = job.team.agree_on_error(error)
            job.monitor.close()
            if coordinator and isinstance(cause, Exception):
                coordinator.save_after(cause)
            if cause is error:
                raise
            raise cause from None
        # A choice may be any object, so each rank decodes the point for itself.
        result, point, refusal = job.team.broadcast(coordinator and coordinator.conclude())
        result = dataclasses.replace(result, x=job.problem.space.decode(point))
        if refusal:
            raise SaveError(refusal, result)
        job.is_finished = True
        return result

    def _coordinate(self, coordinator: Coordinator) -> None:
        """While this rank evaluates, a thread goes on coordinating."""
        polls = itertools.count()
        while not coordinator.is_over:
            if coordinator.serve():
                polls = itertools.count()
            if task := coordinator.own_task():
                meanwhile = coordinator.serve if coordinator.has_duties_meanwhile else None
                coordinator.receive(self._worker.evaluate(task, meanwhile, period=1e-3))
            else:
                pause(next(polls))
        coordinator.dismiss()
