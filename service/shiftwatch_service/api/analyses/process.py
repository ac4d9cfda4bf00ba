"""A process that carries out one job at a time, and the handle that a server holds on it."""

import os
import pickle
import queue
import subprocess
import threading
from contextlib import suppress

from shiftwatch_service import logs
from shiftwatch_service.api.analyses.jobs import Job, run_job
from shiftwatch_service.processes import start_module
from shiftwatch_service.schemas.results import Problem
from shiftwatch_service.settings import Settings


class EndedError(Exception):
    """The process ended before it answered."""


class AnalysisProcess:
    """Jobs and answers are pickled over its standard input and output, which no one else holds."""

    def __init__(self) -> None:
        # A session of its own, so that Ctrl-C leaves a running analysis its time to finish.
        self._process = start_module(
            __name__, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        if hasattr(os, "setpriority"):
            with suppress(OSError):  # Where cores are short, ingestion comes first.
                own = os.getpriority(os.PRIO_PROCESS, 0)
                os.setpriority(os.PRIO_PROCESS, self._process.pid, own + 10)

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def run(self, job: Job) -> bytes | Problem:
        """Blocks until the answer comes, or the process is killed."""
        jobs, answers = self._process.stdin, self._process.stdout
        assert jobs is not None
        assert answers is not None
        try:
            pickle.dump(job, jobs)
            jobs.flush()
            answer: bytes | Problem = pickle.load(answers)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError) as error:
            self.close()
            raise EndedError(f"it ended with status {self._process.returncode}") from error
        return answer

    def kill(self) -> None:
        """End it without waiting."""
        self._process.kill()

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:
            pass  # Leaving the block closes the pipes and collects the exit status.


def _serve() -> None:
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    # Anything that a library prints must not get among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    logs.configure(Settings())

    def listen() -> None:
        """However the server ends, its end of the pipe closes; that ends even a running job."""
        try:
            with open(0, "rb", closefd=False) as source:
                while True:
                    jobs.put(pickle.load(source))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        pickle.dump(run_job(jobs.get()), answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
