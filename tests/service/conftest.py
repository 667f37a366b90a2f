import pytest

from tests.service.deployment import Deployment
from tests.service.town import write_config


@pytest.fixture
def deploy(request, tmp_path):
    """Makes a deployment from a configuration file, or from the text of one for the simulated town."""
    made = []

    def deploy(config, bootstrap=None, log="kafka", **settings):
        file = write_config(tmp_path, config) if isinstance(config, str) else config
        if log == "kafka":
            bootstrap = bootstrap or request.getfixturevalue("kafka")
        made.append(Deployment(tmp_path, bootstrap, file, **settings))
        return made[-1]

    yield deploy
    for deployment in made:
        deployment.close()
        for worker in deployment.workers:
            print(f"--- {worker.log_file.name}\n{worker.log_file.read_text()[-6000:]}")
