"""A real Kubernetes cluster of three nodes on one machine, with no route out.

`python -m testbed.pods` builds the images and starts the hub: the first process of new network,
mount and process namespaces. The hub runs the control plane and DNS, and starts each node in
further namespaces inside its own. When the hub ends, the kernel ends every process of the cluster
and drops its mounts and networks. Only cgroups and files are left to remove.
"""
