import pytest

from streamscan.config import load_config
from streamscan.service.listeners.open_files import connections_allowed
from tests.service import town


@pytest.mark.parametrize("feeds", [0, 1, 2, 5, 11, 60, 150])
def test_on_windows_all_ports_together_leave_sockets_for_the_broker(tmp_path, monkeypatch, feeds):
    text = "".join(f'[[feed]]\nname = "f{n}"\nmllp = "127.0.0.1:0"\n' for n in range(feeds))
    config = load_config(town.write_config(tmp_path, text + town.monitor("all")), {})
    monkeypatch.setattr("sys.platform", "win32")
    with_its_own_socket = connections_allowed(config) + 1
    assert 200 <= with_its_own_socket * (feeds + 1) <= 384
