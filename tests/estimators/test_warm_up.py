import pkgutil
from importlib import import_module
from pathlib import Path

from numba.core.dispatcher import Dispatcher

import estimators
from estimators.warm_up import compile_all


def test_the_warm_up_reaches_every_kernel():
    """A kernel that only other kernels call is never loaded once they are cached, so its own cache counts too."""
    compile_all()
    modules = [import_module(found.name) for found in pkgutil.walk_packages(estimators.__path__, "estimators.")]
    kernels = {value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)}
    kernels = {kernel for kernel in kernels if kernel.targetoptions.get("inline") != "always"}
    assert len(kernels) > 20
    cold = [kernel for kernel in kernels if not list(Path(kernel.stats.cache_path).glob(f"*.{kernel.__name__}-*.nbi"))]
    assert cold == []
