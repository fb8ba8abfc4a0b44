"""An asynchronous job: rank 0 coordinates, and every rank that is free evaluates."""

from ppso_mpi.engine.asynchronous.coordinator import Coordinator
from ppso_mpi.engine.asynchronous.worker import Worker
from ppso_mpi.engine.job import Job
from ppso_mpi.engine.setup.memory_check import explaining_lack_of_memory
from ppso_mpi.ledger.conclusion import Conclusion
from ppso_mpi.models.model import Placement
from ppso_mpi.parallel.team import pause

_COORDINATING_PERIOD_SECONDS = 1e-3  # while rank 0 evaluates


class AsynchronousJob:
    """Runs a job with the asynchronous driver. Every rank must make one, and call `finish`."""

    def __init__(self, job: Job, placement: Placement | None) -> None:
        self._job = job
        self._worker = Worker(job)
        job.open_model(self._worker.interruption.poll, placement)
        self._coordinator = Coordinator(job, self._worker.cancel) if job.team.is_root else None
        job.start(self._coordinator.driver if self._coordinator else None)

    def finish(self) -> Conclusion:
        """Evaluate until the run stops, and save it."""
        job = self._job
        coordinator = self._coordinator
        try:
            self._work()
        except BaseException as error:
            cause = job.team.agree_on_error(error)
            job.monitor.close()
            if coordinator and isinstance(cause, Exception):
                coordinator.save_after(cause)
            if cause is error:
                raise
            raise cause from None
        saved = job.team.broadcast(coordinator.save_at_end() if coordinator else None)
        return job.end(saved, is_finished=True)

    def _work(self) -> None:
        job = self._job
        job.watchdog.arm(job.checkpoints is not None)
        with explaining_lack_of_memory(), self._worker.interruption.cancellable():
            if self._coordinator:
                self._coordinate(self._coordinator)
            else:
                self._worker.serve()
        job.watchdog.arm(False)
        job.problem.model.compare_with_other_ranks(job.team.allgather)
        job.monitor.close()

    def _coordinate(self, coordinator: Coordinator) -> None:
        """Serve the other ranks and take trials too. While this rank evaluates, a thread goes on serving."""
        idle_polls = 0
        while not coordinator.is_over:
            if coordinator.serve():
                idle_polls = 0
            if task := coordinator.own_task():
                meanwhile = coordinator.serve if coordinator.has_duties_meanwhile else None
                coordinator.receive(self._worker.evaluate(task, meanwhile, _COORDINATING_PERIOD_SECONDS))
            else:
                pause(idle_polls)
                idle_polls += 1
        coordinator.dismiss()
