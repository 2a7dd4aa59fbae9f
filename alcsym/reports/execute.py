"""Execute notebooks with papermill, side by side, in the Python that is running."""

from __future__ import annotations

import contextlib
import logging
import os
import re
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

from alcsym.errors import AnalysisError
from alcsym.figures.page import FIGURES
from alcsym.simulation.workers import cores

_AT_ONCE = 4
# A socket's whole path has about 100 bytes, of which we add 25. Jupyter also expands $ and quotes in a path.
_FIT_FOR_SOCKETS = re.compile(r"[\w/. +-]{1,70}", re.ASCII)


@dataclass
class Job:
    """Runs `source` with `values`, and leaves `name`.ipynb and figures/`name` in the stage."""

    name: str
    source: Path
    values: Mapping[str, Any]
    kernel: int | None = None  # its process, while it runs

    def kill(self) -> None:
        """End the kernel, with the processes that it started."""
        if kernel := self.kernel:
            with contextlib.suppress(OSError):
                os.killpg(kernel, signal.SIGKILL) if os.name == "posix" else os.kill(kernel, signal.SIGTERM)


def execute(jobs: Sequence[Job], stage: Path, progress: Callable[[str], None]) -> None:
    """The first failure, or an interrupt, stops all the jobs."""
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    stopped = threading.Event()

    def work(job: Job) -> None:
        if not stopped.is_set():
            progress(f"running {job.name}")
            started = time.monotonic()
            _run(job, stage)
            progress(f"finished {job.name} in {time.monotonic() - started:.0f} s")

    with ThreadPoolExecutor(min(cores(), _AT_ONCE)) as pool:
        futures = [pool.submit(work, job) for job in jobs]
        try:
            running = set(futures)
            while running:  # an endless wait would miss an interrupt on Windows
                done, running = wait(running, timeout=0.2, return_when=FIRST_EXCEPTION)
                for future in done:
                    future.result()
        finally:
            stopped.set()
            while not all(future.done() for future in futures):  # a kernel may be just starting
                with contextlib.suppress(KeyboardInterrupt):
                    for job in jobs:
                        job.kill()
                    wait(futures, timeout=0.2)


def _socket_folder() -> str | None:
    """A folder for the sockets of a kernel. Without one it listens on a local port, as is usual in Jupyter."""
    folders = (tempfile.gettempdir(), "/tmp", "/var/tmp") if os.name == "posix" else ()
    return next((f for f in folders if _FIT_FOR_SOCKETS.fullmatch(f) and os.access(f, os.W_OK)), None)


def _run(job: Job, stage: Path) -> None:
    class Manager(AsyncKernelManager):
        def __init__(self, **options: Any) -> None:
            # With no folders to search, "python3" can only mean this interpreter.
            super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
            self.connection_file = os.path.join(private.name, "kernel.json")
            if sockets:  # in a private folder, where other users cannot reach them
                self.transport, self.ip = "ipc", os.path.join(private.name, "kernel")

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            await super().start_kernel(**options | {"cwd": str(stage), "env": os.environ | {FIGURES: str(figures)}})
            job.kernel = getattr(self.provisioner, "pid", None)

    sockets, figures = _socket_folder(), stage / "figures" / job.name
    private = tempfile.TemporaryDirectory(prefix="alcsym-", dir=sockets)
    figures.mkdir(parents=True)
    try:
        notebook = papermill.execute_notebook(  # it gets no paths, since it would read them as templates or addresses
            nbformat.read(job.source, as_version=4),
            None,
            parameters=dict(job.values),
            kernel_name="python3",
            progress_bar=False,
            request_save_on_cell_execute=False,
            kernel_manager_class=Manager,
            extra_arguments=["--IPKernelApp.log_level=CRITICAL"],  # or it may log its own shutdown as an error
        )
    except papermill.PapermillExecutionError as error:
        code = "".join(f"\n    {line}" for line in error.source.splitlines())
        raise AnalysisError(
            f"{job.source.name} failed in cell In [{error.exec_count}]:{code}\n{error.ename}: {error.evalue}"
        ) from None
    except RuntimeError as error:
        cause = "its kernel died" if isinstance(error, DeadKernelError) else error
        raise AnalysisError(f"{job.source.name} failed: {cause}") from None
    finally:
        if os.name == "posix":
            job.kill()
        job.kernel = None
        private.cleanup()
    notebook.metadata.papermill.update(input_path=job.source.name, output_path=f"{job.name}.ipynb")
    nbformat.write(notebook, stage / f"{job.name}.ipynb")
