"""Join the processes of a job, however they were started."""

import hashlib
import os
import socket
import time
from pathlib import Path

import jax

from jaxbounds.studies.store import UNFINISHED, write_atomically

WAIT_SECONDS = 300


def _under_open_mpi(folder: Path, coordinator: str | None) -> None:
    """Open MPI 5 gives a rank, but no address. Process 0 leaves one in the shared folder."""
    rank, size, local, here = (
        int(os.environ[f"OMPI_COMM_WORLD_{name}"])
        for name in ("RANK", "SIZE", "LOCAL_RANK", "LOCAL_SIZE")
    )
    job = hashlib.sha256(os.environ.get("PMIX_NAMESPACE", "").encode()).hexdigest()[:16]
    note = folder / UNFINISHED.replace("*", f"coordinator-{job}")
    alone = here == size
    if rank == 0 and coordinator is None:
        with socket.create_server(("127.0.0.1" if alone else "", 0)) as probe:
            port = os.environ.get("JAX_COORDINATOR_PORT") or probe.getsockname()[1]
        address = f"{'127.0.0.1' if alone else socket.gethostname()}:{port}"
        folder.mkdir(parents=True, exist_ok=True)
        write_atomically(note, lambda file: file.write(address.encode()))
    deadline = time.monotonic() + WAIT_SECONDS
    # Listing the folder makes a network file system look again.
    while coordinator is None and not (folder.is_dir() and note.name in os.listdir(folder)):
        if time.monotonic() > deadline:
            raise ValueError(
                f"process 0 left no address in {folder}; put --out on a file system that all the "
                "processes share"
            )
        time.sleep(0.1)
    address = coordinator or note.read_text()
    try:
        jax.distributed.initialize(
            address,
            size,
            rank,
            [local],
            cluster_detection_method="deactivate",
            coordinator_bind_address=address if alone and coordinator is None else None,
        )
    finally:
        if rank == 0:
            note.unlink(missing_ok=True)


def join(
    folder: Path,
    detect: bool,
    coordinator: str | None,
    processes: int | None,
    process_id: int | None,
) -> None:
    """Join the other processes: by the launcher's variables if `detect`, and else by hand."""
    if detect and "OMPI_COMM_WORLD_RANK" in os.environ and processes is None:
        return _under_open_mpi(folder, coordinator)
    try:
        method = None if detect else "deactivate"
        jax.distributed.initialize(
            coordinator, processes, process_id, cluster_detection_method=method
        )
    except ValueError as error:
        raise ValueError(
            f"cannot join a job ({error}); start it with srun or mpirun, or give --coordinator, "
            "--processes and --process-id"
        ) from None
