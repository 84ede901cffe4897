"""The Kubernetes example, against a real API server and its controllers on loopback. No pod is run.

It needs etcd, kube-apiserver, kube-controller-manager and kubectl, which conda-forge has as etcd,
kubernetes-server and kubernetes-client.
"""

import contextlib
import json
import secrets
import shutil
import subprocess

import pytest

from tests.containers.engine import call
from tests.processes import ROOT, command, free_addresses, wait_until

pytestmark = pytest.mark.containers
PROGRAMS = ("etcd", "kube-apiserver", "kube-controller-manager", "kubectl", "openssl")


@pytest.fixture
def kubectl(tmp_path):
    if missing := [program for program in PROGRAMS if not shutil.which(program)]:
        pytest.skip(f"not installed: {', '.join(missing)}")
    store, peers, api = (address.removeprefix("tcp://") for address in free_addresses(3))
    (host, port), token, config = api.split(":"), secrets.token_hex(), tmp_path / "kubeconfig"
    (tmp_path / "tokens.csv").write_text(f"{token},admin,1,system:masters\n")
    call("openssl", "genrsa", "-out", tmp_path / "accounts.key", 2048)
    cluster = {"server": f"https://{api}", "insecure-skip-tls-verify": True}
    settings = {
        "clusters": [{"name": "test", "cluster": cluster}],
        "users": [{"name": "test", "user": {"token": token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "current-context": "test",
    }
    config.write_text(json.dumps({"apiVersion": "v1", "kind": "Config", **settings}))

    def run(*arguments, **options):
        return call("kubectl", f"--kubeconfig={config}", f"--cache-dir={tmp_path}", *arguments, **options)

    with contextlib.ExitStack() as servers:

        def serve(program, flags):
            log = servers.enter_context((tmp_path / f"{program}.log").open("w"))
            process = subprocess.Popen([program, *flags.split()], cwd=tmp_path, stdout=log, stderr=log)
            servers.enter_context(process)
            servers.callback(process.kill)

        serve(
            "etcd",
            f"--listen-client-urls=http://{store} --advertise-client-urls=http://{store}"
            f" --listen-peer-urls=http://{peers} --unsafe-no-fsync",
        )
        serve(
            "kube-apiserver",
            f"--etcd-servers=http://{store} --bind-address={host} --secure-port={port} --cert-dir=."
            f" --advertise-address={host} --endpoint-reconciler-type=none --token-auth-file=tokens.csv"
            " --service-account-key-file=accounts.key --service-account-signing-key-file=accounts.key"
            " --service-account-issuer=test --service-cluster-ip-range=10.96.0.0/24",
        )
        wait_until(lambda: run("get", "--raw=/readyz", check=False).returncode == 0, timeout=180)
        serve(
            "kube-controller-manager",
            "--kubeconfig=kubeconfig --secure-port=0 --leader-elect=false"
            " --controllers=deployment,replicaset,serviceaccount",
        )
        yield run


def test_the_example_is_admitted_under_the_strictest_policy_and_scales(kubectl, tmp_path):
    def get(*what):
        return json.loads(kubectl("get", *what, "--output=json").stdout)

    assert command("keygen", tmp_path / "cluster.key").returncode == 0
    kubectl("label", "namespace", "default", "pod-security.kubernetes.io/enforce=restricted")
    kubectl("create", "secret", "generic", "accgossip-key", f"--from-file={tmp_path / 'cluster.key'}")
    example = ROOT / "examples" / "scale" / "kubernetes.yaml"
    kubectl("apply", "--validate=strict", "--warnings-as-errors", f"--filename={example}")
    service = get("service", "accgossip")["spec"]
    selector = ",".join(f"{label}={value}" for label, value in service["selector"].items())
    wait_until(lambda: len(get("pods", f"--selector={selector}")["items"]) == 12, timeout=120)
    kubectl("scale", "deployment", "accgossip", "--replicas=5")
    wait_until(lambda: len(get("pods", f"--selector={selector}")["items"]) == 5, timeout=120)

    pod = get("pods")["items"][0]["spec"]
    (container,), (volume,) = pod["containers"], pod["volumes"]
    (key,), (mount,) = get("secret", volume["secret"]["secretName"])["data"], container["volumeMounts"]
    assert {"name": "ACCGOSSIP_KEY", "value": f"{mount['mountPath']}/{key}"} in container["env"]
    assert service["clusterIP"] == "None"
    assert "--check" in container["readinessProbe"]["exec"]["command"]
    assert service["publishNotReadyAddresses"], "no pod would find another, and so none would become ready"
    assert f"--join accgossip:{service['ports'][0]['targetPort']}" in container["command"][-1]
