import pytest

from tests.harness.processes import wait_for


@pytest.fixture
def processor(service, mosquitto, database, rig_file):
    def start(*arguments, influx=database.url, rigs=(rig_file,)):
        process = service("processor", *rigs, "--mqtt", mosquitto.url, "--influx", influx, *arguments)
        wait_for(lambda: "watching" in process.log or not process.running, "the processor")
        return process

    return start


@pytest.fixture
def replay(service, mosquitto, rig_file):
    def start(log, *arguments, speed=0, mqtt=mosquitto.url, rig=rig_file):
        return service("edge", rig, "--replay", log, "--speed", speed, "--mqtt", mqtt, *arguments)

    return start
