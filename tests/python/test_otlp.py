"""Export against a receiver on OpenTelemetry's own Python protobuf classes."""

import contextlib
import json
import socket
import ssl
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2 as service
from opentelemetry.proto.trace.v1.trace_pb2 import Status
from support import IN_PROCESS, TRACE_ALL, motecache, spans_on_disk, summary

SMALL = [IN_PROCESS, TRACE_ALL, "duration=1s"]


def attributes(pairs):
    return {pair.key: getattr(pair.value, pair.value.WhichOneof("value")) for pair in pairs}


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        receiver = self.server
        receiver.requests.append((time.monotonic(), self.path, self.headers))
        status, headers, reply = receiver.answer(receiver, body) or (200, {}, b"")
        if status == 200:
            receiver.store(service.ExportTraceServiceRequest.FromString(body))
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(reply)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(reply)

    def log_message(self, *_):
        pass


class Receiver(ThreadingHTTPServer):
    def __init__(self, answer):
        super().__init__(("127.0.0.1", 0), Handler)
        self.answer, self.requests, self.spans, self.count = answer, [], {}, 0
        self.url = f"http://127.0.0.1:{self.server_port}"

    def store(self, request):
        for group in request.resource_spans:
            name = attributes(group.resource.attributes)["service.name"]
            for span in (span for scope in group.scope_spans for span in scope.spans):
                start, end = span.start_time_unix_nano, span.end_time_unix_nano
                self.count += 1
                self.spans[span.trace_id.hex(), span.span_id.hex()] = {
                    "service": name,
                    "name": span.name,
                    "parent": span.parent_span_id.hex(),
                    "start": start // 1000,
                    "duration": (end - start) // 1000,
                    "error": span.status.code == Status.STATUS_CODE_ERROR,
                    "tags": attributes(span.attributes),
                }


@contextlib.contextmanager
def receiving(answer=lambda receiver, body: None, tls=None):
    """`answer` gives a status, headers and a body, or None to take the spans."""
    with Receiver(answer) as receiver:
        if tls:
            receiver.socket = tls.wrap_socket(receiver.socket, server_side=True)
        threading.Thread(target=receiver.serve_forever, args=(0.02,)).start()
        try:
            yield receiver
        finally:
            receiver.shutdown()


def run(out, *flags, settings=SMALL, **variables):
    motecache("run", "demo", "--out", out, *flags, settings=settings, **variables)
    return summary(out)["host"]["traces"]["delivery"]


def test_100000_spans_all_arrive_once_though_the_receiver_is_busy_for_a_while(tmp_path):
    def answer(receiver, _):
        times = [at for at, *_ in receiver.requests]
        if times[-1] - times[0] < 3 or len(times) in range(30, 33):
            return 503, {}, b""
        return None

    settings = [IN_PROCESS, TRACE_ALL, "duration=90s", "radio.loss=0.01"]
    with receiving(answer) as receiver:
        delivery = run(tmp_path, "--otlp", receiver.url, settings=settings)
    assert receiver.count == len(receiver.spans) == delivery["delivered"] >= 100_000
    assert delivery["undelivered"] == 0 and len(receiver.requests) > 33
    assert receiver.spans == spans_on_disk(tmp_path)
    assert any(span["error"] for span in receiver.spans.values())


def test_retry_after_is_honoured(tmp_path):
    def answer(receiver, _):
        return (429, {"Retry-After": 2}, b"") if len(receiver.requests) == 1 else None

    with receiving(answer) as receiver:
        assert run(tmp_path, "--otlp", receiver.url)["undelivered"] == 0
    assert receiver.requests[1][0] - receiver.requests[0][0] >= 2


def test_a_request_that_is_too_large_is_split(tmp_path):
    with receiving(lambda _, body: len(body) > 20_000 and (413, {}, b"")) as receiver:
        run(tmp_path, "--otlp", receiver.url)
    assert receiver.spans == spans_on_disk(tmp_path)


def test_rejected_spans_are_counted_and_not_sent_again(tmp_path):
    reply = service.ExportTraceServiceResponse()
    reply.partial_success.rejected_spans = 3
    reply.partial_success.error_message = "too old"
    with receiving(lambda *_: (200, {}, reply.SerializeToString())) as receiver:
        delivery = run(tmp_path, "--otlp", receiver.url)
    assert delivery["undelivered"] == 3 * len(receiver.requests)
    assert "too old" in delivery["cause"]
    assert receiver.count == len(spans_on_disk(tmp_path))


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        ("down", "refused"),
        ("silent", "in time"),
        ("refusing", "401"),
        ("page", "web page"),
    ],
)
def test_a_bad_collector_changes_no_result_and_loses_no_span(tmp_path, trouble, cause):
    answers = {
        "refusing": (401, {}, b""),
        "page": (200, {"Content-Type": "text/html"}, b"<p>"),
    }
    with receiving(lambda *_: answers[trouble]) as receiver, socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        if trouble == "silent":
            mute.listen()
        url = f"http://127.0.0.1:{mute.getsockname()[1]}"
        url = receiver.url if trouble in answers else url
        delivery = run(tmp_path / "a", "--otlp", url, OTEL_EXPORTER_OTLP_TIMEOUT="0")
    assert delivery["undelivered"] == len(spans_on_disk(tmp_path / "a")) > 500
    assert cause in delivery["cause"]
    assert run(tmp_path / "b", settings=[*SMALL, "tracing.sample=0"]) is None
    assert summary(tmp_path / "a")["digest"] == summary(tmp_path / "b")["digest"]


def test_the_flag_beats_the_setting_which_beats_the_variables(tmp_path):
    with receiving() as receiver:

        def target(*flags, settings=(), **variables):
            receiver.requests.clear()
            run(tmp_path, "--force", *flags, settings=[*SMALL, *settings], **variables)
            return {(path, head["x-key"]) for _, path, head in receiver.requests}

        url = receiver.url
        general = {
            "OTEL_EXPORTER_OTLP_ENDPOINT": f"{url}/general/",
            "OTEL_EXPORTER_OTLP_HEADERS": "x-key=a%20b",
        }
        exact = general | {"OTEL_EXPORTER_OTLP_TRACES_ENDPOINT": f"{url}/exact"}
        setting = [f'tracing.endpoint="{url}/setting"']
        assert target(**general) == {("/general/v1/traces", "a b")}
        assert target(**exact) == {("/exact", "a b")}
        assert target(settings=setting, **exact) == {("/setting/v1/traces", None)}
        flagged = target("--otlp", url, settings=setting, **exact)
        assert flagged == {("/v1/traces", "a b")}
        assert target(OTEL_SDK_DISABLED="true", **exact) == set()


def test_https_works_with_a_trusted_certificate_only(tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    make = (
        "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test"
        " -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    )
    arguments = [*make.split(), "-keyout", key, "-out", certificate]
    subprocess.run(arguments, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with receiving(tls=tls) as receiver:
        url = receiver.url.replace("http", "https")
        assert "certificate" in run(tmp_path / "a", "--otlp", url)["cause"]
        run(tmp_path / "b", "--otlp", url, OTEL_EXPORTER_OTLP_CERTIFICATE=certificate)
    assert receiver.spans == spans_on_disk(tmp_path / "b")


def test_an_old_run_is_sent_later_into_the_last_hour(tmp_path):
    run(tmp_path)
    file = tmp_path / "traces.json"
    traces = json.loads(file.read_text())
    for days, trace in enumerate(reversed(traces["data"])):
        for span in trace["spans"]:
            span["startTime"] -= (days + 1) * 86_400_000_000
    file.write_text(json.dumps(traces, indent=1))
    with receiving() as receiver:
        done = motecache("trace", tmp_path, "--otlp", receiver.url)
    now, expected = time.time() * 1e6, spans_on_disk(tmp_path)
    assert f"all {len(expected)} spans" in done.stdout
    shifts = set()
    for key, span in receiver.spans.items():
        start = span.pop("start")
        assert now - 3_600e6 < start <= start + span["duration"] <= now
        shifts.add((key[0], start - expected[key].pop("start")))
    assert receiver.spans == expected
    assert len(shifts) == len(traces["data"]), "each trace moves as a whole"
