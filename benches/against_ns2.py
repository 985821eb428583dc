"""The `reference` preset in motecache and in ns-2: how alike the results are, and how fast."""

import json
import math
import shutil
import statistics
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from tools import MOTECACHE, ROOT, median_run, report, require, run

SEEDS = [1, 2]
#: By query interval in seconds: the share of median latency and the points of success allowed.
TOLERANCES = {40: (0.25, 3), 10: (0.25, 3), 5: (0.25, 3), 3: (0.5, 8)}


@dataclass
class Field:
    name: str
    places: list[tuple[float, float]]
    servers: list[int]

    @staticmethod
    def draw(name: str, seed: int, servers_near: list[tuple[float, float]]) -> "Field":
        command = [str(MOTECACHE), "topology", "reference", "--seed", str(seed), "--json"]
        nodes = json.loads(subprocess.check_output(command))["nodes"]
        places = [(node["x"], node["y"]) for node in nodes]
        nearest = [min(places, key=lambda place: math.dist(place, point)) for point in servers_near]
        return Field(name, places, [places.index(place) for place in nearest] or [0, 1])

    def settings(self, folder: Path) -> list[str]:
        path = folder / "field.csv"
        path.write_text("".join(f"{node},{x},{y}\n" for node, (x, y) in enumerate(self.places)))
        return [f"topology.file={json.dumps(str(path))}", f"data.servers={self.servers}"]


@dataclass
class Figures:
    success: float
    median_ms: float
    p95_ms: float
    wall_s: float


def in_ns2(field: Field, interval: int, seed: int) -> Figures:
    require(shutil.which("ns") is not None, "this section needs ns-2, Debian's package ns2")
    with tempfile.NamedTemporaryFile("w") as places:
        places.write("".join(f"{x} {y}\n" for x, y in field.places))
        places.flush()
        servers = " ".join(map(str, field.servers))
        command = [
            "ns",
            str(ROOT / "benches/experiment.tcl"),
            places.name,
            servers,
            str(interval),
            str(seed),
        ]
        started = time.perf_counter()
        lines = subprocess.run(
            command, capture_output=True, text=True, check=True
        ).stdout.splitlines()
        wall_s = time.perf_counter() - started
    latencies = [1000 * float(line.split()[1]) for line in lines if line.startswith("answer ")]
    twentieths = statistics.quantiles(latencies, n=20)
    return Figures(len(latencies) / lines.count("ask"), twentieths[9], twentieths[18], wall_s)


def in_motecache(field: Field, interval: int, seed: int) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        settings = [*field.settings(Path(folder)), f"workload.interval={interval}s", f"seed={seed}"]
        one = run(*settings, scenario="reference")
    latency = one.summary["latency_ms"]
    return Figures(one.summary["success_ratio"], latency["p50"], latency["p95"], one.wall_s)


def mean(runs: list[Figures]) -> Figures:
    return Figures(*map(statistics.mean, zip(*(vars(one).values() for one in runs), strict=True)))


def fidelity() -> None:
    """Latency and success against ns-2, on two fields."""
    fields = [
        Field.draw("servers at random", 1, []),
        Field.draw("servers at one end", 2, [(0, 100), (0, 400)]),
    ]
    for field in fields:
        for interval, (share, points) in TOLERANCES.items():
            ours, theirs = (
                mean([simulate(field, interval, seed) for seed in SEEDS])
                for simulate in (in_motecache, in_ns2)
            )
            latency_gap = ours.median_ms / theirs.median_ms - 1
            success_gap = 100 * (ours.success - theirs.success)
            report(
                f"{field.name}, {interval} s",
                f"median {ours.median_ms:.1f} ms against {theirs.median_ms:.1f} ({latency_gap:+.0%}), "
                f"p95 {ours.p95_ms:.0f} against {theirs.p95_ms:.0f}, "
                f"success {ours.success:.1%} against {theirs.success:.1%}",
                f"{share:.0%} and {points} points",
                abs(latency_gap) <= share and abs(success_gap) <= points,
            )


def speed() -> None:
    """The reference experiment on each engine, against ns-2."""
    ns2_s = in_ns2(Field.draw("reference", 1, []), 10, 1).wall_s
    report("ns-2", f"{ns2_s:.1f} s")
    direct = median_run(5, scenario="reference")
    udp, quic = (
        median_run(
            3,
            "run.engine=processes",
            "run.clock=virtual",
            f"run.transport={transport}",
            scenario="reference",
        )
        for transport in ("udp", "quic")
    )
    require(
        len({one.summary["digest"] for one in (direct, udp, quic)}) == 1,
        "the engines' digests differ",
    )
    for name, one, least in (("in process", direct, 50), ("100 processes on UDP", udp, 2)):
        ratio = ns2_s / one.wall_s
        report(
            name,
            f"{one.wall_s:.2f} s, {ratio:.1f} times as fast as ns-2",
            f"{least} times",
            ratio >= least,
        )
    ratio = quic.wall_s / udp.wall_s
    report(
        "100 processes on QUIC",
        f"{quic.wall_s:.2f} s, {ratio:.2f} times UDP's",
        "2 times",
        ratio <= 2,
    )


def tracing() -> None:
    """What the default sampling of traces costs."""
    ratios = []
    for _ in range(15):
        on, off = (
            run("duration=2000s", *extra, scenario="reference")
            for extra in ([], ["tracing.sample=0"])
        )
        require(on.summary["digest"] == off.summary["digest"], "tracing changed the digest")
        ratios.append(on.wall_s / off.wall_s - 1)
    low, middle, high = statistics.quantiles(ratios, n=4)
    report(
        "default sampling",
        f"{middle:+.1%} of wall time (quartiles {low:+.1%}, {high:+.1%})",
        "5%",
        middle < 0.05,
    )
