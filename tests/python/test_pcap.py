"""The capture, as Wireshark's own dissector reads it."""

import subprocess
from collections import Counter

import pytest
from support import IN_PROCESS, motecache, summary, table

FIELDS = [
    "frame.time_epoch",
    "frame.len",
    "ip.src_host",
    "ip.dst",
    "ip.checksum.status",
    "frame.comment",
    "_ws.malformed",
]


@pytest.mark.parametrize(
    "settings",
    [
        [IN_PROCESS, "radio.channel=csma", "duration=6s", "warmup=4s"],
        ["run.clock=real", "duration=2s", "warmup=1s", "workload.timeout=1s"],
    ],
)
def test_the_capture_holds_each_frame_once_and_in_order(tmp_path, settings):
    settings = [*settings, "routing.protocol=aodv", "workload.interval=2s"]
    motecache("run", "demo", "--out", tmp_path, "--pcap", settings=settings)
    tshark = ["tshark", "-r", tmp_path / "frames.pcapng", "-N", "n", "-T", "fields"]
    tshark += ["-o", "ip.check_checksum:TRUE", *(f"-e{field}" for field in FIELDS)]
    lines = subprocess.run(tshark, check=True, capture_output=True, text=True).stdout
    packets = [dict(zip(FIELDS, line.split("\t"))) for line in lines.splitlines()]

    times = [float(packet["frame.time_epoch"]) for packet in packets]
    assert times == sorted(times)
    assert {(p["ip.checksum.status"], p["_ws.malformed"]) for p in packets} == {("1", "")}
    assert any(packet["ip.dst"] == "255.255.255.255" for packet in packets)
    measured = [p for p in packets if "unmeasured" not in p["frame.comment"]]
    frames = summary(tmp_path)["frames"]
    assert 0 < len(measured) < len(packets)
    assert sum(int(packet["frame.len"]) for packet in measured) == frames["bytes"]
    kinds = Counter(packet["frame.comment"].split()[0] for packet in measured)
    assert kinds == Counter(frames["by_kind"])
    nodes = table(tmp_path, "nodes.csv")
    sent = {f"sensor-{node['node']}": int(node["frames_sent"]) for node in nodes}
    assert Counter(packet["ip.src_host"] for packet in measured) == Counter(sent)
