import pytest

from cocomp_env.traces import read_trace


@pytest.fixture
def read(tmp_path):
    """Save some text or bytes as a log, and read it."""

    def read(content, **options):
        path = tmp_path / "cpu.log"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(path, **options)

    return read
