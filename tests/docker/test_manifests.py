"""What `motecache deploy` prints, validated and then run in Docker."""

import base64
import io
import json
import re
import shlex
import tarfile

import yaml
from support import (
    BINARY,
    NO_OUTSIDE_DNS,
    ROOT,
    TOKEN,
    docker,
    local_digest,
    output,
    run,
    summary,
    unique,
)

ANSWER_A_POST = r"""
while read -r name value && [ ${#name} -gt 1 ]; do
    echo "$name $value" >&2
    case $name in [Cc]ontent-[Ll]ength:) length=${value%?} ;; esac
done
head -c "$length" >/dev/null
printf 'HTTP/1.1 200 OK\r\nContent-Length: 0\r\nConnection: close\r\n\r\n'
"""
STAND_IN_FOR_JAEGER = ["nc", "-ll", "-p", "4318", "-e", "/bin/sh", "-c", ANSWER_A_POST]


class Kubelet:
    """Starts a pod's container from nothing but the manifests and the secret."""

    def __init__(self, objects, secrets, network, folder):
        self.objects, self.secrets, self.network, self.folder = (
            objects,
            secrets,
            network,
            folder,
        )

    def find(self, kind, name):
        [found] = [
            each
            for each in self.objects
            if (each["kind"], each["metadata"]["name"]) == (kind, name)
        ]
        return found

    def volume(self, volume, group):
        if "configMap" in volume:
            files = self.find("ConfigMap", volume["configMap"]["name"])
            path = self.folder / "config"
            path.mkdir()
            for name, text in files.get("data", {}).items():
                (path / name).write_bytes(text.encode())
            for name, text in files.get("binaryData", {}).items():
                (path / name).write_bytes(base64.b64decode(text))
            return path
        claim = self.find("PersistentVolumeClaim", volume["persistentVolumeClaim"]["claimName"])
        path = self.folder / claim["metadata"]["name"]
        (path / "lost+found").mkdir(parents=True, exist_ok=True)
        run("chgrp", "--recursive", group, path)
        run("chmod", "--recursive", "g+rwXs", path)
        return path

    def start(self, workload, index=None, image=None, command=None):
        template = workload["spec"]["template"]
        pod, [container] = template["spec"], template["spec"]["containers"]
        user, limits = pod["securityContext"], container["securityContext"]
        assert (
            user["runAsNonRoot"]
            and user["runAsUser"]
            and user["seccompProfile"]["type"] == "RuntimeDefault"
        )
        assert limits["readOnlyRootFilesystem"] and not limits["allowPrivilegeEscalation"]
        options = [
            "--read-only",
            "--security-opt=no-new-privileges",
            "--workdir",
            container["workingDir"],
        ]
        options += [
            f"--user={user['runAsUser']}:{user['runAsGroup']}",
            f"--group-add={user['fsGroup']}",
        ]
        options += [f"--cap-drop={capability}" for capability in limits["capabilities"]["drop"]]

        environment = {} if index is None else {"JOB_COMPLETION_INDEX": str(index)}
        for variable in container["env"]:
            secret = variable.get("valueFrom", {}).get("secretKeyRef")
            environment[variable["name"]] = (
                self.secrets[secret["name"]][secret["key"]] if secret else variable["value"]
            )
        options += [f"--env={name}" for name in environment]
        for mount in container["volumeMounts"]:
            [volume] = [volume for volume in pod["volumes"] if volume["name"] == mount["name"]]
            access = "ro" if mount.get("readOnly") else "rw"
            options.append(
                f"--volume={self.volume(volume, user['fsGroup'])}:{mount['mountPath']}:{access}"
            )
        for service in (each for each in self.objects if each["kind"] == "Service"):
            if service["spec"]["selector"].items() <= template["metadata"]["labels"].items():
                options.append(f"--network-alias={service['metadata']['name']}")
        arguments = [
            re.sub(r"\$\((\w+)\)", lambda name: environment[name[1]], word)
            for word in container["args"]
        ]
        return self.network.start(
            *options,
            image or container["image"],
            *(command or arguments),
            env=environment,
        )


def test_kubernetes_with_one_sensor_in_each_pod(scenario, network, image, host_image, tmp_path):
    printed = output(
        BINARY,
        "deploy",
        "kubernetes",
        scenario,
        "--agents=4",
        "--name=on",
        "--jaeger",
        "--image",
        image,
    )
    (tmp_path / "run.yaml").write_text(printed)
    run(
        "kubernetes-validate",
        "--strict",
        tmp_path / "run.yaml",
        ROOT / "deploy/kubernetes.yaml",
    )
    (tmp_path / "bad.yaml").write_text(printed.replace("parallelism", "paralelism"))
    assert (
        run("kubernetes-validate", "--strict", tmp_path / "bad.yaml", status=None).returncode != 0
    )

    secret, key = re.search(r"create secret generic (\S+) --from-file=(\w+)=", printed).groups()
    kubelet = Kubelet(
        list(yaml.safe_load_all(printed)),
        {secret: {key: f"{TOKEN}\n"}},
        network,
        tmp_path,
    )
    jaeger = kubelet.start(
        kubelet.find("Deployment", "on-jaeger"),
        image=host_image,
        command=STAND_IN_FOR_JAEGER,
    )
    agents = kubelet.find("Job", "on-agent")
    assert agents["spec"]["completionMode"] == "Indexed"
    pods = [kubelet.start(agents, index) for index in range(agents["spec"]["parallelism"])]
    pods.append(kubelet.start(kubelet.find("Job", "on-coordinator")))
    for pod in pods:
        pod.ends(0)
    assert "POST /v1/traces" in jaeger.log()

    name, command = re.search(r"kubectl exec deployment/(\S+) -- (.*) \| tar -x", printed).groups()
    reader = kubelet.start(kubelet.find("Deployment", name), image=host_image)
    with tarfile.open(
        fileobj=io.BytesIO(run("docker", "exec", reader.id, *shlex.split(command)).stdout)
    ) as archive:
        [path] = [path for path in archive.getnames() if path.endswith("/summary.json")]
        result = json.load(archive.extractfile(path))
    assert result["digest"] == local_digest(scenario)
    assert [agent["sensors"] for agent in result["host"]["agents"]] == [1, 1, 1, 1]


def test_compose(scenario, image, tmp_path):
    setting = '--set=data.servers=["$a"]'
    (tmp_path / "compose.yaml").write_text(
        output(
            BINARY,
            "deploy",
            "compose",
            scenario,
            setting,
            "--agents=3",
            "--image",
            image,
        )
    )
    private = {
        "services": {name: {"dns": NO_OUTSIDE_DNS} for name in ["coordinator", "agent"]},
        "networks": {"default": {"internal": True}},
    }
    (tmp_path / "private.yaml").write_text(yaml.safe_dump(private))
    compose = [
        "docker-compose",
        "-p",
        unique("compose"),
        "-f",
        tmp_path / "compose.yaml",
        "-f",
        tmp_path / "private.yaml",
    ]
    try:
        run(
            *compose,
            "up",
            "coordinator",
            "agent",
            env={"OTEL_EXPORTER_OTLP_ENDPOINT": ""},
        )
        docker("cp", f"{output(*compose, 'ps', '-q', 'coordinator')}:/results", tmp_path)
    finally:
        run(*compose, "down", "--volumes")
    [folder] = (tmp_path / "results").iterdir()
    assert summary(folder)["digest"] == local_digest(scenario, setting)
    run("docker-compose", "-f", ROOT / "deploy/compose.yaml", "config", "--quiet")
