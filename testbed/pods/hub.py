"""The cluster's first process: it runs the control plane and DNS, and starts the nodes."""

import secrets
import socket
import sys
from pathlib import Path

import requests

from testbed.credentials import authentication_flags, write_kubeconfig
from testbed.pods import network
from testbed.pods.daemons import Daemons
from testbed.pods.layout import (
    API_PORT,
    CONTEXT,
    DOMAIN,
    HUB_ADDRESS,
    NODES,
    SERVICE_RANGE,
    Files,
)

# The address is localhost, so that a kubeconfig used outside by mistake reaches no other machine.
_URL = f"https://localhost:{API_PORT}"


def main(files: Files) -> None:
    network.connect_nodes()
    network.use_cluster_dns(files)
    daemons, token = Daemons(files.logs), secrets.token_hex()
    write_kubeconfig(files.kubeconfig, CONTEXT, _URL, files.certificate, token)
    from_nodes = f"https://{HUB_ADDRESS}:{API_PORT}"
    write_kubeconfig(files.node_kubeconfig, CONTEXT, from_nodes, files.certificate, token)

    session = requests.Session()
    session.trust_env = False
    session.headers["Authorization"] = f"Bearer {token}"

    def get(path: str) -> requests.Response:
        return session.get(_URL + path, verify=str(files.certificate), timeout=10)

    def nodes_take_pods() -> bool:
        # A new Node is tainted until it is Ready.
        nodes = get("/api/v1/nodes").json()["items"]
        return len(nodes) == len(NODES) and not any(node["spec"].get("taints") for node in nodes)

    def services_work() -> bool:
        address = f"kubernetes.default.svc.{DOMAIN}.", 443
        socket.create_connection(address, timeout=1).close()
        return True

    _start_api_server(daemons, files, token)
    daemons.wait_for(lambda: get("/readyz").ok, "the API server")
    for name in NODES:
        in_network = "nsenter", f"--net=/run/netns/{name}"
        node = sys.executable, "-m", "testbed.pods.node", str(files.folder), name
        daemons.start_command(name, [*in_network, *node])
    _start_controllers(daemons, files)
    _start_dns(daemons, files)
    for needed in "serviceaccounts/default", "configmaps/kube-root-ca.crt":
        path = f"/api/v1/namespaces/default/{needed}"
        daemons.wait_for(lambda path=path: get(path).ok, "the controller manager")
    daemons.wait_for(nodes_take_pods, "the nodes to be Ready")
    daemons.wait_for(services_work, "DNS and kube-proxy")
    files.ready.touch()
    daemons.supervise()


def _start_api_server(daemons: Daemons, files: Files, token: str) -> None:
    etcd = "http://127.0.0.1:2379"
    daemons.start(
        "etcd",
        f"--data-dir={files.state}/etcd",
        f"--listen-client-urls={etcd}",
        f"--advertise-client-urls={etcd}",
        "--unsafe-no-fsync",
    )
    daemons.start(
        "kube-apiserver",
        f"--etcd-servers={etcd}",
        f"--cert-dir={files.state}",
        f"--advertise-address={HUB_ADDRESS}",
        f"--secure-port={API_PORT}",
        f"--service-cluster-ip-range={SERVICE_RANGE}",
        f"--service-account-issuer=https://kubernetes.default.svc.{DOMAIN}",
        *authentication_flags(files.state, token),
        "--authorization-mode=RBAC",
        "--enable-admission-plugins=OwnerReferencesPermissionEnforcement",
        "--kubelet-preferred-address-types=InternalIP",  # The nodes' names are not in DNS.
    )


def _start_controllers(daemons: Daemons, files: Files) -> None:
    common = (
        f"--kubeconfig={files.kubeconfig}",
        "--leader-elect=false",
        "--secure-port=0",
        "--kube-api-qps=500",
        "--kube-api-burst=1000",
    )
    node_grace = files.timing().node_grace
    daemons.start("kube-scheduler", *common)
    daemons.start(
        "kube-controller-manager",
        *common,
        f"--node-monitor-grace-period={node_grace}s",
        f"--node-monitor-period={node_grace / 10}s",
        f"--root-ca-file={files.certificate}",
        f"--service-account-private-key-file={files.state}/accounts.key",
        f"--flex-volume-plugin-dir={files.state}/volume-plugins",  # The default is in /usr.
    )


def _start_dns(daemons: Daemons, files: Files) -> None:
    corefile = files.state / "Corefile"
    corefile.write_text(
        f"""{DOMAIN} in-addr.arpa {{
            bind {HUB_ADDRESS}
            errors
            kubernetes {{
                kubeconfig "{files.kubeconfig}" {CONTEXT}
            }}
        }}
        """
    )
    daemons.start("coredns", "-conf", str(corefile))


if __name__ == "__main__":
    main(Files(Path(sys.argv[1])))
