import os
import signal
import subprocess
import sys

from hypothesis import HealthCheck, Phase, settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    phases=[Phase.explicit, Phase.generate],  # shrinking a failure can take many minutes
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A shell starts background jobs with Ctrl-C ignored, which would leave the tests of it running.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_sessionstart(session):
    """Compile before any workers start, which would each do it for itself."""
    if getattr(session.config.option, "numprocesses", None):
        subprocess.run([sys.executable, "-m", "causallearn_sigma", "warm"], capture_output=True)
