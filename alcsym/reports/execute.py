"""Execute one notebook with papermill, in the Python that is running."""

from __future__ import annotations

import logging
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

from alcsym.display.figures import FIGURES
from alcsym.errors import AnalysisError


def execute(source: Path, target: Path, figures: Path, values: Mapping[str, Any]) -> None:
    class Manager(AsyncKernelManager):
        def __init__(self, **options: Any) -> None:
            # With no folders to search, "python3" can only mean this interpreter.
            super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
            if os.name == "posix":  # sockets in a private folder, where other users cannot reach them
                self.transport, self.ip = "ipc", os.path.join(sockets.name, "kernel")

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            await super().start_kernel(
                **options | {"cwd": str(target.parent), "env": os.environ | {FIGURES: str(figures.resolve())}}
            )

    sockets = tempfile.TemporaryDirectory(prefix="alcsym-")
    figures.mkdir(parents=True)
    logging.getLogger("papermill").setLevel(logging.ERROR)
    try:
        papermill.execute_notebook(
            source,
            target,
            parameters=dict(values),
            kernel_name="python3",
            progress_bar=False,
            request_save_on_cell_execute=False,
            kernel_manager_class=Manager,
            extra_arguments=["--IPKernelApp.log_level=CRITICAL"],  # or it may log its own shutdown as an error
        )
    except papermill.PapermillExecutionError as error:
        code = "".join(f"\n    {line}" for line in error.source.splitlines())
        raise AnalysisError(
            f"{source.name} failed in cell In [{error.exec_count}]:{code}\n{error.ename}: {error.evalue}"
        ) from None
    except DeadKernelError:
        raise AnalysisError(f"{source.name} failed: its kernel died") from None
    finally:
        sockets.cleanup()
