"""Time in which a worker computes no job: it counts against none, and is used to compile."""

import pkgutil
import signal
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path

import psutil
from numba.core.dispatcher import Dispatcher

import estimators
from estimators.warm_up import compile_all
from tests.deployment import workloads
from tests.deployment.service import ROOT, Service
from tests.deployment.stack import wait_until


def test_time_in_which_a_job_gets_no_processor_does_not_count_against_it(tmp_path):
    with Service(tmp_path, {}, max_job_seconds=4).serve(workers=1) as service:
        job = service.submit(*workloads.solve(service, treated=25_000))
        process = psutil.Process(workloads.under_way(service, job).pid)
        while process.suspend() or not service.accepts_writes():
            process.send_signal(signal.SIGCONT)
            time.sleep(0.05)
        time.sleep(4.5)
        assert service.job(job)["status"] == "running"
        process.resume()
        ended = service.ended(job)
        assert ended["error"]["code"] == "time_limit"
        assert 4 <= ended["computing_seconds"] < 6


def test_serve_compiles_while_idle_and_once(tmp_path):
    def compilers():
        return [child for child in service.api.descendants() if "workers.compiler" in child.cmdline()]

    with Service(tmp_path, {}, compile_at_start=True).serve(workers=1) as service:
        (compiler,) = compilers()
        wait_until(lambda: compiler.nice() == 19, "it to give way to other work")
        service.api.terminate()
        assert not compiler.is_running()
        mark = "from workers.compiler import _mark; print(_mark(), end='')"
        (tmp_path / "data" / "compiled").write_bytes(subprocess.check_output([sys.executable, "-c", mark], cwd=ROOT))
        service.serve(workers=1)
        assert compilers() == []


def test_the_warm_up_reaches_every_kernel():
    """A kernel that only other kernels call is never loaded once they are cached, so its own cache counts too."""
    compile_all()
    modules = [import_module(found.name) for found in pkgutil.walk_packages(estimators.__path__, "estimators.")]
    kernels = {value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)}
    kernels = {kernel for kernel in kernels if kernel.targetoptions.get("inline") != "always"}
    assert len(kernels) > 20
    cold = [kernel for kernel in kernels if not list(Path(kernel.stats.cache_path).glob(f"*.{kernel.__name__}-*.nbi"))]
    assert cold == []
